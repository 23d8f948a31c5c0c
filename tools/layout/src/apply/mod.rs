//! `caravan layout apply`.
//!
//! Each round takes a snapshot of the fleet, brings the plan up to date, and takes its steps until
//! they are done or something gets in the way. Resuming is therefore no different from starting.

pub mod check;
mod executor;

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::bail;
use caravan_cli::exit::{TimedOut, unless_interrupted};
use caravan_cli::output::{self, count, size};
use caravan_cli::reach::Reach;
use caravan_core::catalog::Stage;
use caravan_protocol::ClientError;
use caravan_protocol::api::layout::{Reply, Request, Step};
use caravan_text::parse_seconds;
use indicatif::ProgressBar;
use serde_json::json;
use tokio::time::sleep;

use self::check::ApplyError;
pub use self::executor::Executor;
use crate::client::LayoutClient;
use crate::goal::{Goal, MoveBuilder};
use crate::graph::TaskGraph;
use crate::saved::LayoutPlan;
use crate::snapshot::Snapshot;

/// How long a rover may be out of reach before the plan goes round it.
const AWAY: Duration = Duration::from_secs(5);
/// A round is given up if no step ends for this long, plus the time that its bytes take at
/// [`STALL_BYTES_PER_SEC`].
const STALL: Duration = Duration::from_secs(30);
const STALL_BYTES_PER_SEC: f64 = 100e3;
/// The rest after a round that could do nothing. It is also long enough for every rover to have
/// heard of a drain, and for the news of the last shards sent before that to come back.
const REST: Duration = Duration::from_secs(2);
/// How often progress is logged where there is no terminal for a bar.
const REPORT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Args {
    /// The file that `caravan layout plan` saved
    #[arg(default_value = crate::plan::USUAL_FILE)]
    file: PathBuf,
    /// How many transfers each rover takes part in at once, from 1 to 4
    #[arg(long, alias = "parallel", value_name = "N", default_value_t = 4)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=4))]
    transfers: u8,
    /// Give up after this long without progress; the plan can then be resumed
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = parse_seconds)]
    timeout: Duration,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

struct ApplyRun<'a> {
    client: &'a mut LayoutClient,
    plan: LayoutPlan,
    /// The plan's id as it was saved, since its moves change from round to round.
    id: u64,
    transfers: usize,
    timeout: Duration,
    bar: ProgressBar,
    sent: u64,
    /// When a step last ended.
    moved_at: Instant,
    /// What was last said to be in the way.
    obstacle: Option<String>,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut plan = LayoutPlan::load(&args.file)?;
    let id = plan.id();
    let mut client = LayoutClient::new(args.reach).await?;
    let fleet = client.snapshot().await?;
    let (aim, goal) = (plan.goal.clone(), plan.goal.describe(&fleet));
    let last = &fleet.undertaking;
    let sent = if last.plan == id && last.stage == Stage::Done {
        0
    } else {
        if last.is_running(id) {
            log::info!("resuming the plan");
        } else {
            check::may_begin(&plan, &fleet)?;
        }
        aim.add_new_stripes(MoveBuilder::new(&fleet, plan.least), &mut plan.moves);
        let applying = ApplyRun {
            client: &mut client,
            plan,
            id,
            transfers: args.transfers.into(),
            timeout: args.timeout,
            bar: output::byte_bar("moving", Some(0)),
            sent: 0,
            moved_at: Instant::now(),
            obstacle: None,
        };
        applying.run().await?
    };
    let left = match aim {
        Goal::Gather(base) => client.snapshot().await?.lacked_by(base),
        _ => 0,
    };
    if left > 0 {
        let left = count(left, "stripe");
        log::warn!("the gather lacks {left}, such as of files stored since it began; plan another");
    }
    if args.json {
        let result = json!({ "goal": goal, "done": true, "bytes": sent, "ungathered": left });
        return output::json(out, &result);
    }
    Ok(writeln!(out, "Done: {goal}. This run sent {}.", size(sent))?)
}

impl ApplyRun<'_> {
    /// Returns the bytes that were sent.
    async fn run(mut self) -> anyhow::Result<u64> {
        let outcome = unless_interrupted(self.finish()).await;
        self.bar.finish_and_clear();
        if outcome.as_ref().is_err_and(|error| !error.is::<ApplyError>()) {
            log::info!(
                "the plan is paused: apply it again to go on, or run `caravan layout cancel`"
            );
        }
        outcome.map(|()| self.sent)
    }

    async fn finish(&mut self) -> anyhow::Result<()> {
        // Shards may still be on their way to a drained rover, so a drain looks twice.
        let looks = if matches!(self.plan.goal, Goal::Drain(_)) { 2 } else { 1 };
        let mut found_done = 0;
        loop {
            let before = self.moved_at;
            let is_done = match self.round().await {
                Ok(is_done) => is_done,
                Err(error) => {
                    self.recover(error).await?;
                    false
                }
            };
            found_done = if is_done { found_done + 1 } else { 0 };
            if found_done == looks {
                self.client.ask(Request::End(self.id, Stage::Done)).await?;
                return Ok(());
            }
            if !is_done && self.moved_at.elapsed() >= self.timeout {
                let seconds = self.timeout.as_secs_f64();
                let why = self.obstacle.as_deref().unwrap_or("give it a longer --timeout");
                bail!(TimedOut(format!("nothing has moved for {seconds} s: {why}")));
            }
            if self.moved_at == before {
                sleep(REST).await;
            }
        }
    }

    /// Turns to another agent if this one has gone. Any other error stands.
    async fn recover(&mut self, error: anyhow::Error) -> anyhow::Result<()> {
        let Some(ClientError::Lost(..) | ClientError::Unreachable(..)) = error.downcast_ref()
        else {
            return Err(error);
        };
        self.report(error.to_string());
        self.client.fail_over().await;
        Ok(())
    }

    /// Returns whether there was nothing left to do.
    async fn round(&mut self) -> anyhow::Result<bool> {
        let begin = Request::Begin(self.plan.version, self.id, self.plan.goal.drains().to_vec());
        check::is_running(self.id, &self.client.status(begin).await?.undertaking)?;
        let fleet = self.client.snapshot().await?;
        let mut builder = MoveBuilder::new(&fleet, self.plan.least);
        self.plan.goal.update_moves(&mut builder, &self.plan.moves);
        check::awaits_none_lost(&fleet, &builder.obstacles)?;
        let graph = match TaskGraph::new(&fleet, &builder.moves, self.plan.least.is_some()) {
            Ok(graph) => graph,
            Err(error) => {
                self.report(error.to_string());
                return Ok(false);
            }
        };
        self.bar.set_length(self.sent + graph.bytes());
        let round = Executor::new(&fleet, &self.plan.goal, &builder.moves, graph, self.transfers);
        let obstacles = builder.update(&mut self.plan.moves);
        if !round.is_done() {
            self.take_steps(&fleet, round).await?;
            return Ok(false);
        }
        let blocking = obstacles.blocking(&fleet);
        let is_done = blocking.is_none();
        match blocking.or_else(|| obstacles.left_out(&fleet)) {
            Some(obstacle) => self.report(obstacle),
            None => self.obstacle = None,
        }
        Ok(is_done)
    }

    async fn take_steps(
        &mut self,
        fleet: &Snapshot,
        mut round: Executor<'_>,
    ) -> anyhow::Result<()> {
        let began = Instant::now();
        let (mut all_here_at, mut logged_at) = (began, began);
        while !round.is_done() {
            let step = Step { plan: self.id, pins: round.start(), watch: round.watch() };
            let is_idle = step.pins.is_empty() && step.watch.is_empty();
            let Some(Reply::Progress(progress)) = self.client.ask(Request::Step(step)).await?
            else {
                bail!(ClientError::Unexpected);
            };
            check::is_running(self.id, &progress.undertaking)?;
            if let Some(bytes) = round.on_seen(progress.changed) {
                self.moved_at = Instant::now();
                self.sent += bytes;
                self.bar.set_position(self.sent);
            }
            if self.bar.is_hidden() && logged_at.elapsed() > REPORT {
                log::info!("sent {} of {}", size(self.sent), size(self.bar.length().unwrap_or(0)));
                logged_at = Instant::now();
            }

            // A drop needs promises, so any rover's leaving can hold it up.
            let gone = &fleet.near - &progress.near;
            if gone.is_empty() {
                all_here_at = Instant::now();
            } else if all_here_at.elapsed() > AWAY {
                self.report(format!("{} went out of reach; planning again", fleet.list(gone)));
                break;
            }
            let sending = round.bytes_running() as f64 / STALL_BYTES_PER_SEC;
            let patience = (STALL + Duration::from_secs_f64(sending)).min(self.timeout);
            if is_idle || self.moved_at.max(began).elapsed() > patience {
                let rovers = fleet.list(round.needs());
                self.report(format!("the steps on {rovers} have stalled; planning again"));
                break;
            }
        }
        Ok(())
    }

    /// Says what is in the way, once.
    fn report(&mut self, obstacle: String) {
        if self.obstacle.as_ref() != Some(&obstacle) {
            self.bar.suspend(|| log::warn!("{obstacle}"));
        }
        self.obstacle = Some(obstacle);
    }
}
