//! `--spool`: stores each finished file that appears in a folder.
//!
//! One thread, the `worker`, learns of files from inotify in `watch`, and finds the rest by `scan`.
//! They wait in a `queue` until they are `finished`. The `intake` then runs a `job` for each, highest
//! priority first, and records it in the `ledger`. A second thread, the `sweep`, goes through the
//! ledger, and has `removal` delete the files that the fleet holds safely.
//!
//! Both threads sleep until something happens or falls due.

mod agent;
mod backoff;
mod context;
mod finished;
mod folder;
mod intake;
mod job;
mod ledger;
mod long_open;
mod problems;
mod queue;
mod removal;
mod scan;
mod sweep;
#[cfg(all(test, target_os = "linux"))]
mod tests;
mod watch;
mod worker;

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, mpsc};
use std::{fs, io, thread};

use caravan_config::patterns::Patterns;
use caravan_config::spool::Flags;
use caravan_core::Code;
use caravan_store::{Layout, Store};

pub use self::agent::{Agent, Fleet};
use self::context::Spool;
use self::folder::SpoolDir;
use self::ledger::Ledger;
pub use self::problems::Problems;
use self::problems::Topic;
use self::removal::Remover;

/// The size of each shard, as for a `put`.
const CHUNK: u64 = 1 << 20;

/// Starts its threads, once the agent listens. The catalog may still be loading.
///
/// The process must handle or ignore `SIGIO`: asking whether a file has a writer can raise it.
pub fn start(flags: Flags, store: Arc<Store>, agent: Box<dyn Agent>) -> io::Result<Problems> {
    let problems = Problems::default();
    let Some(root) = flags.dir else { return Ok(problems) };
    let ledger = Ledger::new(store.folder());
    let is_first_use = ledger.is_new();
    // Later on, a missing folder is more likely to be a drive that isn't mounted.
    if is_first_use {
        fs::create_dir_all(&root).ok();
    }
    let (sweep_requests, requests) = mpsc::sync_channel(1);
    let spool = Arc::new(Spool {
        agent,
        store,
        problems: problems.clone(),
        folder: SpoolDir::new(root),
        ledger,
        patterns: Patterns::new(flags.spool_priority, flags.spool_ignore),
        layout: Layout { code: flags.spool_code.unwrap_or(Code::DEFAULT), copies: 1, chunk: CHUNK },
        remover: Remover::default(),
        sweep_requests,
    });
    let removes = flags.spool_remove.unwrap_or(false);
    spawn("spool", spool.clone(), move |spool| worker::run(spool, is_first_use))?;
    spawn("sweep", spool, move |spool| sweep::run(spool, removes, &requests))?;
    Ok(problems)
}

/// Runs a loop that never ends. If it crashes, the agent goes on serving its peers, and says so.
fn spawn(
    name: &str,
    spool: Arc<Spool>,
    run: impl FnOnce(&Spool) + Send + 'static,
) -> io::Result<()> {
    let guarded = move || {
        panic::catch_unwind(AssertUnwindSafe(|| run(&spool))).ok();
        let advice = "nothing is lost. Start the agent again, and report the message in its log";
        spool.problems.warn(Topic::Crash, format!("the spool has crashed; {advice}"));
    };
    thread::Builder::new().name(name.into()).spawn(guarded).map(drop)
}
