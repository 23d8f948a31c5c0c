//! `caravan load` on real agents: stores test files, reads and rewrites them, and deletes them.

mod report;
mod requests;

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use caravan_cli::exit::{Usage, unless_interrupted};
use caravan_cli::output;
use caravan_cli::reach::Reach;
use caravan_core::Name;
use caravan_protocol::Client;
use caravan_sim::load::{AccessPattern, FileRequest, RequestGenerator};
use caravan_text::parse_peer;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout_at};

use self::report::PhaseStats;
use self::requests::TestFiles;
use crate::flags::{Load, within};

const USUAL_SECONDS: usize = 60;
/// A client rests this long after a failure, so that a dead agent isn't called in a tight loop.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);
/// How long a phase waits for the requests that are open at its end. They are often its slowest.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
#[command(next_help_heading = "On a real fleet")]
#[group(skip)]
pub struct Flags {
    /// The folder in the fleet for the test files
    #[arg(long, value_name = "NAME", default_value = "caravan-load", value_parser = parse_folder)]
    #[arg(conflicts_with = "simulate")]
    folder: Name,
    /// At the start, store this many files in each put, so that small ones share a pack
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = within(1..=100_000_usize))]
    #[arg(conflicts_with = "simulate")]
    batch: usize,
    /// Leave the test files in the fleet
    #[arg(long, conflicts_with = "simulate")]
    keep: bool,
    /// Use the test files that a run with --keep left, and leave them
    #[arg(long, conflicts_with = "simulate")]
    reuse: bool,
    /// Send requests through this agent too; it may be given more than once
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_peer, conflicts_with = "simulate")]
    also: Vec<String>,
    #[command(flatten)]
    reach: Reach,
}

/// What the clients share.
struct LoadRun {
    files: TestFiles,
    agents: Vec<Client>,
    /// The requests a second of each client.
    rate: Option<f64>,
    state: Mutex<ClientState>,
}

struct ClientState {
    workload: RequestGenerator,
    phase: PhaseStats,
}

pub async fn run(load: Load, flags: Flags, out: &mut dyn Write) -> anyhow::Result<()> {
    let target = flags.reach.target().await?;
    let addresses = [target.address].into_iter().chain(flags.also);
    let agents = Vec::from_iter(addresses.map(|address| Client::new(address, &target.key)));
    let files = TestFiles { folder: flags.folder, sizes: load.size.clone(), code: load.code };
    let (folder, found) = (&files.folder, files.count(&agents[0]).await?);
    if flags.reuse && found < load.files {
        let (found, wanted) = (output::count(found as u64, "test file"), load.files);
        bail!(
            "{folder} has {found}, not {wanted}; store them first with --keep, or change --files"
        );
    } else if !flags.reuse && files.folder_is_taken(&agents[0]).await? {
        bail!(
            "{folder} exists already; name another --folder, use its test files with --reuse, or \
             delete it with `caravan rm`"
        );
    }

    let shift_every = Duration::from_secs(load.shift_every);
    let workload = RequestGenerator::new(load.files, load.reads / 100.0, shift_every, load.seed);
    let rate = load.rate.map(|rate| rate / (load.clients * agents.len()) as f64);
    let state = Mutex::new(ClientState { workload, phase: PhaseStats::default() });
    let run = Arc::new(LoadRun { files, agents, rate, state });
    let span = Duration::from_secs(load.duration.unwrap_or(USUAL_SECONDS) as u64);
    let phases = unless_interrupted(async {
        if !flags.reuse {
            run.store(load.files, flags.batch).await?;
        }
        let mut phases = Vec::new();
        for &pattern in &load.pattern {
            phases.push((pattern, run.phase(pattern, span, load.clients).await));
        }
        Ok(phases)
    })
    .await;
    if !flags.reuse
        && !flags.keep
        && let Err(error) = run.files.remove(&run.agents[0]).await
    {
        log::warn!("{} may be left in the fleet, for `caravan rm`: {error}", run.files.folder);
    }
    report::write(out, phases?, span, load.json)
}

impl LoadRun {
    async fn store(&self, files: usize, batch: usize) -> anyhow::Result<()> {
        let bar = output::file_bar("storing");
        for first in (0..files).step_by(batch) {
            let numbers = first..files.min(first + batch);
            bar.inc(numbers.len() as u64);
            self.files
                .write(&self.agents[0], numbers)
                .await
                .context("can't store the test files")?;
        }
        Ok(())
    }

    async fn phase(
        self: &Arc<Self>,
        pattern: AccessPattern,
        span: Duration,
        clients: usize,
    ) -> PhaseStats {
        log::info!("{pattern} load for {} s", span.as_secs());
        let (began, mut tasks) = (Instant::now(), JoinSet::new());
        for agent in (0..self.agents.len()).flat_map(|agent| std::iter::repeat_n(agent, clients)) {
            tasks.spawn(self.clone().client(agent, pattern, began..began + span));
        }
        tasks.join_all().await;
        std::mem::take(&mut self.state.lock().phase)
    }

    async fn client(self: Arc<Self>, agent: usize, pattern: AccessPattern, span: Range<Instant>) {
        let (agent, mut due) = (&self.agents[agent], span.start);
        loop {
            if let Some(rate) = self.rate {
                due += self.state.lock().workload.pause(rate);
                sleep_until(due.min(span.end)).await;
            }
            let asked = Instant::now();
            if asked >= span.end {
                return;
            }
            let request = self.state.lock().workload.next(pattern, asked - span.start);
            let moved = timeout_at(span.end + DRAIN_TIMEOUT, async {
                match request {
                    FileRequest { file, write: true } => {
                        self.files.write(agent, file..file + 1).await
                    }
                    FileRequest { file, write: false } => self.files.read(agent, file).await,
                }
            });
            let moved = moved.await.unwrap_or_else(|_| {
                Err(anyhow!("no answer came in {}", output::duration(asked.elapsed())))
            });
            if !self.count(request, moved, asked.elapsed()) {
                sleep_until(asked + PAUSE_AFTER_FAILURE).await;
            }
        }
    }

    /// Returns whether the request succeeded.
    fn count(&self, request: FileRequest, moved: anyhow::Result<u64>, latency: Duration) -> bool {
        let ClientState { workload, phase } = &mut *self.state.lock();
        match moved {
            Ok(bytes) => {
                phase.bytes += bytes;
                if request.write {
                    phase.writes.add(latency);
                    workload.on_stored(request.file);
                } else {
                    phase.reads.add(latency);
                }
                true
            }
            Err(error) => {
                phase.failed += 1;
                phase.first_failure.get_or_insert(error);
                false
            }
        }
    }
}

fn parse_folder(text: &str) -> Result<Name, Usage> {
    Name::new(text.trim_end_matches('/')).map_err(|error| Usage(error.to_string()))
}
