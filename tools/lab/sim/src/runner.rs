//! Runs a study: every policy with every seed, on all of the machine's cores.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

/// Runs with more rovers than this go one at a time, so that memory is that of one.
const LARGE: usize = 300;

/// Each policy with its results, in order of seed. `run` is given a policy and the number of a
/// seed, from zero, and `on_run` is called as each run ends.
pub fn run_all<Policy: Copy + Sync, T: Send>(
    policies: &[Policy],
    seeds: usize,
    rovers: usize,
    on_run: impl Fn(),
    run: impl Fn(Policy, usize) -> T + Sync,
) -> impl Iterator<Item = (Policy, Vec<T>)> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let (next, run) = (&AtomicUsize::new(0), &run);
    let mut results: Vec<_> = thread::scope(|scope| {
        let (sender, finished) = mpsc::channel();
        for sender in vec![sender; if rovers > LARGE { 1 } else { cores }] {
            let jobs = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            let mut jobs = jobs.take_while(|&job| job < policies.len() * seeds);
            scope.spawn(move || {
                jobs.all(|job| sender.send((job, run(policies[job / seeds], job % seeds))).is_ok())
            });
        }
        finished.iter().inspect(|_| on_run()).collect()
    });
    results.sort_by_key(|&(job, _)| job);
    let mut results = results.into_iter().map(|(_, result)| result);
    policies.iter().map(move |&policy| (policy, results.by_ref().take(seeds).collect()))
}
