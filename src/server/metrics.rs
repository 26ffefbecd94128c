//! Counters in Prometheus's text format. No label holds anything that a client chose.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::http::{Method, StatusCode};
use jiff::SignedDuration;

use super::cache::Counts;
use crate::kms::fetch::Renewal;

/// The upper bounds of the histogram, in seconds.
const BUCKETS: [f64; 12] = [
    0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0, 30.0,
];
const METHODS: [&str; 5] = ["GET", "HEAD", "PUT", "POST", "DELETE"];

#[derive(Default)]
pub(super) struct Metrics {
    routes: Mutex<BTreeMap<String, Route>>,
    documents: AtomicUsize,
    batches: AtomicUsize,
    unserved: AtomicUsize,
    refused_connections: AtomicUsize,
}

#[derive(Default)]
struct Route {
    answers: BTreeMap<(&'static str, u16), u64>,
    /// How many requests took no longer than each of [`BUCKETS`].
    within: [u64; BUCKETS.len()],
    time: Duration,
}

impl Metrics {
    pub(super) fn count_request(
        &self,
        route: &str,
        method: &Method,
        status: StatusCode,
        took: Duration,
    ) {
        let method = METHODS.into_iter().find(|known| known == method);
        let answer = (method.unwrap_or("other"), status.as_u16());
        let mut routes = self.routes();
        let route = routes.entry(route.to_owned()).or_default();
        *route.answers.entry(answer).or_default() += 1;
        route.time += took;
        for (count, bound) in route.within.iter_mut().zip(BUCKETS) {
            *count += u64::from(took.as_secs_f64() <= bound);
        }
    }

    pub(super) fn count_documents(&self, count: usize) {
        self.documents.fetch_add(count, Ordering::Relaxed);
    }

    pub(super) fn count_batch(&self) {
        self.batches.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn count_unserved(&self, count: usize) {
        self.unserved.fetch_add(count, Ordering::Relaxed);
    }

    pub(super) fn count_refused_connection(&self) {
        self.refused_connections.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn exposition(
        &self,
        keys_left: SignedDuration,
        kms: Option<Renewal>,
        cache: Counts,
    ) -> impl Display {
        fmt::from_fn(move |f| {
            let name = "gktp_keys_remaining_seconds";
            describe(f, name, "gauge", "Time until the GMS's keys run out.")?;
            writeln!(f, "{name} {}", keys_left.as_secs())?;
            kms.iter().try_for_each(|kms| write_renewal(f, kms))?;
            write_cache(f, cache)?;

            for (name, help, count) in [
                (
                    "gktp_documents_total",
                    "GKTP documents made.",
                    &self.documents,
                ),
                (
                    "gktp_batches_total",
                    "Batches in which requests for single documents were taken.",
                    &self.batches,
                ),
                (
                    "gktp_unserved_total",
                    "Members stored or asked for whose KMS is unknown or unusable.",
                    &self.unserved,
                ),
                (
                    "gktp_refused_connections_total",
                    "Connections beyond the limit.",
                    &self.refused_connections,
                ),
            ] {
                describe(f, name, "counter", help)?;
                writeln!(f, "{name} {}", count.load(Ordering::Relaxed))?;
            }

            let (name, routes) = ("gktp_requests_total", self.routes());
            describe(f, name, "counter", "Requests answered.")?;
            for (path, route) in routes.iter() {
                for ((method, status), count) in &route.answers {
                    let labels = format_args!(r#"method="{method}",status="{status}""#);
                    writeln!(f, r#"{name}{{route="{path}",{labels}}} {count}"#)?;
                }
            }

            let name = "gktp_request_duration_seconds";
            describe(f, name, "histogram", "Time until the head of the answer.")?;
            for (path, route) in routes.iter() {
                let (label, total) = (format!(r#"route="{path}""#), route.answers.values());
                let total: u64 = total.sum();
                for (bound, count) in BUCKETS.iter().zip(route.within) {
                    writeln!(f, r#"{name}_bucket{{{label},le="{bound}"}} {count}"#)?;
                }
                writeln!(f, r#"{name}_bucket{{{label},le="+Inf"}} {total}"#)?;
                writeln!(f, "{name}_sum{{{label}}} {}", route.time.as_secs_f64())?;
                writeln!(f, "{name}_count{{{label}}} {total}")?;
            }
            Ok(())
        })
    }

    fn routes(&self) -> MutexGuard<'_, BTreeMap<String, Route>> {
        self.routes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn write_cache(f: &mut fmt::Formatter<'_>, cache: Counts) -> fmt::Result {
    let name = "gktp_cache_entries";
    describe(f, name, "gauge", "Encapsulations in the cache.")?;
    writeln!(f, "{name} {}", cache.entries)?;
    for (name, help, count) in [
        ("hits", "taken from the cache for a request", cache.hits),
        ("misses", "computed for a request", cache.misses),
        ("fills", "computed while idle", cache.ahead),
        ("evictions", "put out to make room", cache.evictions),
    ] {
        let name = format!("gktp_cache_{name}_total");
        describe(f, &name, "counter", &format!("Encapsulations {help}."))?;
        writeln!(f, "{name} {count}")?;
    }
    Ok(())
}

fn write_renewal(f: &mut fmt::Formatter<'_>, kms: &Renewal) -> fmt::Result {
    let name = "gktp_kms_fetches_total";
    describe(f, name, "counter", "Fetches from the KMS.")?;
    writeln!(f, r#"{name}{{result="ok"}} {}"#, kms.successes())?;
    writeln!(f, r#"{name}{{result="failed"}} {}"#, kms.failures())?;
    let name = "gktp_kms_failures_in_a_row";
    describe(
        f,
        name,
        "gauge",
        "Fetches that failed since the last success.",
    )?;
    writeln!(f, "{name} {}", kms.failures_in_a_row())?;
    let name = "gktp_kms_last_success_timestamp_seconds";
    describe(
        f,
        name,
        "gauge",
        "When a fetch last succeeded; 0 if none has.",
    )?;
    writeln!(
        f,
        "{name} {}",
        kms.last_success().unwrap_or_default().as_second()
    )
}

fn describe(f: &mut fmt::Formatter<'_>, name: &str, kind: &str, help: &str) -> fmt::Result {
    writeln!(f, "# HELP {name} {help}\n# TYPE {name} {kind}")
}
