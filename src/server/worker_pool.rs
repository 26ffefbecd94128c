//! Threads for the cryptography and the store, behind a queue of fixed length.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, iter, thread};

use tokio::sync::oneshot;

use super::config::Limits;
use super::problem::{Kind, Problem, Result};

type Job = Box<dyn FnOnce() + Send>;

/// A fixed number of threads that take jobs in order. They end when the pool is dropped.
pub(super) struct WorkerPool {
    queue: SyncSender<Job>,
    timeout: Duration,
}

/// Where a job puts its answer.
pub(super) type Reply<T> = oneshot::Sender<Result<T>>;

impl WorkerPool {
    pub(super) fn new(name: &str, threads: usize, limits: Limits) -> io::Result<Self> {
        let (queue, jobs) = mpsc::sync_channel::<Job>(limits.queue);
        for jobs in iter::repeat_n(Arc::new(Mutex::new(jobs)), threads) {
            let work = move || {
                for job in iter::from_fn(|| jobs.lock().ok()?.recv().ok()) {
                    // A panic drops the job's reply, and the caller takes that as an error.
                    let _ = catch_unwind(AssertUnwindSafe(job));
                }
            };
            let thread = thread::Builder::new().name(format!("gktp-{name}"));
            thread.spawn(work)?;
        }
        let timeout = limits.timeout;
        Ok(Self { queue, timeout })
    }

    /// The result of `work`, unless the queue is full or time runs out.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.start(|reply| drop(reply.send(work()))).await
    }

    /// As [`run`](Self::run), for work that goes on after it has answered. A job is skipped if its
    /// caller has stopped waiting.
    pub(super) async fn start<T: Send + 'static>(
        &self,
        work: impl FnOnce(Reply<T>) + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        let job = Box::new(move || {
            if !reply.is_closed() {
                work(reply);
            }
        });
        self.queue.try_send(job).map_err(|_| overloaded())?;
        wait(answer, self.timeout).await
    }
}

pub(super) fn overloaded() -> Problem {
    Problem::new(Kind::Overloaded, "too many requests are waiting")
}

/// What is put into a [`Reply`], unless that is dropped or time runs out.
pub(super) async fn wait<T>(answer: oneshot::Receiver<Result<T>>, timeout: Duration) -> Result<T> {
    match tokio::time::timeout(timeout, answer).await {
        Ok(Ok(result)) => result,
        Ok(Err(_)) => Err(Problem::new(Kind::Internal, "the work was cut short")),
        Err(_) => Err(Problem::new(
            Kind::Timeout,
            "the work did not end in time; a change may have been made",
        )),
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn refuses_when_full_skips_what_timed_out_and_outlives_a_panic() {
        let limits = Limits {
            queue: 1,
            timeout: Duration::from_millis(20),
            ..Limits::default()
        };
        let mut pool = WorkerPool::new("test", 1, limits).unwrap();
        let kind = |result: Result<()>| result.unwrap_err().kind();
        let (begin, begun) = mpsc::channel();
        let (release, released) = mpsc::channel::<()>();
        let (report, reports) = mpsc::channel();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build();
        runtime.unwrap().block_on(async {
            {
                let mut busy = pin!(pool.start::<()>(move |_| {
                    begin.send(()).unwrap();
                    let _ = released.recv();
                }));
                assert!((&mut busy).now_or_never().is_none());
                begun.recv().unwrap();
                let waiting = pool.start(move |_| report.send(()).unwrap());
                assert_eq!(kind(waiting.await), Kind::Timeout);
                assert_eq!(kind(pool.run(|| Ok(())).await), Kind::Overloaded);
            }
            drop(release);
            assert!(reports.recv().is_err(), "it was dropped without being run");

            pool.timeout = Duration::from_secs(60);
            assert_eq!(kind(pool.run(|| panic!("a fault")).await), Kind::Internal);
            assert_eq!(pool.run(|| Ok(7)).await.unwrap(), 7);
        });
    }
}
