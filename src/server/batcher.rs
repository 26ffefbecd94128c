//! Threads that take all waiting requests at once, so that those share a read of the store and the
//! CPU's vector lanes.
//!
//! Nothing waits for company: a batch is what has gathered while the threads were busy.

use std::collections::VecDeque;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::config::Limits;
use super::problem::Result;
use super::worker_pool::{Reply, overloaded, wait};

/// The lanes of the widest vector. One that is part full costs as much as a full one.
const LANES: usize = 8;
/// A larger batch would save little, and its first request would wait for its last.
const MAX_BATCH: usize = 8 * LANES;

/// Answers requests of type `Q` with an `A` each. Its threads end when it is dropped.
pub(super) struct Batcher<Q, A> {
    shared: Arc<Shared<Q, A>>,
    limits: Limits,
}

struct Shared<Q, A> {
    queue: Mutex<Queue<Q, A>>,
    has_news: Condvar,
}

struct Queue<Q, A> {
    waiting: VecDeque<(Q, Caller<A>)>,
    is_closed: bool,
}

struct Caller<A> {
    reply: Reply<A>,
    /// The network thread on which it waits.
    thread: Handle,
}

impl<Q: Send + 'static, A: Send + 'static> Batcher<Q, A> {
    /// `work` gives an answer for each request, in order.
    pub(super) fn new(
        threads: usize,
        limits: Limits,
        work: impl Fn(&[Q]) -> Vec<Result<A>> + Clone + Send + 'static,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            queue: Mutex::new(Queue {
                waiting: VecDeque::new(),
                is_closed: false,
            }),
            has_news: Condvar::new(),
        });
        let batcher = Self { shared, limits };
        for _ in 0..threads {
            // Each thread is a rayon pool of its own, so a batch stays on it. In the global pool it
            // would be cut up, and would wait behind the long batches of streams.
            let pool = rayon::ThreadPoolBuilder::new().num_threads(1);
            let pool = pool.thread_name(|_| "gktp-document".into()).build();
            let (shared, work) = (batcher.shared.clone(), work.clone());
            (pool.map_err(io::Error::other)?).spawn(move || shared.serve(work));
        }
        Ok(batcher)
    }

    /// The answer to `request`, unless the queue is full or time runs out.
    pub(super) async fn ask(&self, request: Q) -> Result<A> {
        let (reply, answer) = oneshot::channel();
        let thread = Handle::current();
        let has_room = {
            let waiting = &mut self.shared.queue().waiting;
            let has_room = waiting.len() < self.limits.queue;
            waiting.extend(has_room.then_some((request, Caller { reply, thread })));
            has_room
        };
        let waker = Waker(&self.shared.has_news);
        // Requests that have already arrived on other connections join before a thread is woken.
        tokio::task::yield_now().await;
        drop(waker);
        match has_room {
            true => wait(answer, self.limits.timeout).await,
            false => Err(overloaded()),
        }
    }
}

/// Wakes a thread when it is dropped, so also if the request is given up.
struct Waker<'a>(&'a Condvar);

impl Drop for Waker<'_> {
    fn drop(&mut self) {
        self.0.notify_one();
    }
}

impl<Q: Send + 'static, A: Send + 'static> Shared<Q, A> {
    fn serve(&self, work: impl Fn(&[Q]) -> Vec<Result<A>>) {
        while let Some((requests, callers)) = self.next_batch() {
            // A panic drops the replies, and each caller takes that as an error.
            let answers = catch_unwind(AssertUnwindSafe(|| work(&requests)));
            // Sent from here, each answer would wake a network thread anew.
            callers[0].thread.clone().spawn(async move {
                for (caller, answer) in callers.into_iter().zip(answers.unwrap_or_default()) {
                    drop(caller.reply.send(answer));
                }
                // Memory is freed fastest by the thread that allocated it.
                drop(requests);
            });
        }
    }

    /// Whole vectors if there are any. The rest may have more company when its turn comes.
    fn next_batch(&self) -> Option<(Vec<Q>, Vec<Caller<A>>)> {
        let is_idle = |queue: &mut Queue<Q, A>| {
            queue
                .waiting
                .retain(|(_, caller)| !caller.reply.is_closed());
            queue.waiting.is_empty() && !queue.is_closed
        };
        let queue = self.has_news.wait_while(self.queue(), is_idle);
        let mut queue = queue.unwrap_or_else(PoisonError::into_inner);
        let count = match queue.waiting.len() {
            0 => return None,
            few @ ..LANES => few,
            many => (many - many % LANES).min(MAX_BATCH),
        };
        Some(queue.waiting.drain(..count).unzip())
    }
}

impl<Q, A> Shared<Q, A> {
    fn queue(&self) -> MutexGuard<'_, Queue<Q, A>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<Q, A> Drop for Batcher<Q, A> {
    fn drop(&mut self) {
        self.shared.queue().is_closed = true;
        self.shared.has_news.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use futures_util::FutureExt;

    use super::*;
    use crate::server::problem::Kind;

    #[test]
    fn a_lone_request_goes_at_once_and_those_that_gather_go_in_whole_vectors() {
        let (begin, begun) = mpsc::channel();
        let (release, released) = mpsc::channel::<()>();
        let released = Arc::new(Mutex::new(released));
        let work = move |numbers: &[usize]| {
            begin.send(numbers.len()).unwrap();
            let _ = released.lock().unwrap().recv();
            assert!(numbers != [1000], "a fault");
            numbers.iter().map(|number| Ok(2 * number)).collect()
        };
        let limits = Limits {
            queue: 84,
            ..Limits::default()
        };
        let batcher = Batcher::new(1, limits, work).unwrap();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build();
        runtime.unwrap().block_on(async {
            let ask = |number| {
                let mut asking = Box::pin(batcher.ask(number));
                assert!((&mut asking).now_or_never().is_none());
                asking
            };
            let mut lone = ask(1000);
            assert!((&mut lone).now_or_never().is_none());
            assert_eq!(begun.recv(), Ok(1));

            let mut crowd = Vec::from_iter((0..84).map(ask));
            assert_eq!(ask(84).await.unwrap_err().kind(), Kind::Overloaded);
            // The last gives up.
            crowd.pop();
            drop(release);
            assert_eq!(lone.await.unwrap_err().kind(), Kind::Internal);
            for (number, asking) in crowd.into_iter().enumerate() {
                assert_eq!(asking.await.unwrap(), 2 * number);
            }
        });
        drop(batcher);
        assert_eq!(Vec::from_iter(begun), [64, 16, 3]);
    }
}
