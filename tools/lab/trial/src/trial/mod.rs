//! `caravan trial`: the laptop's part, which is only to start a trial and to collect its logs.

mod collect;
mod end;

mod agents;

mod start;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use caravan_cli::exit::{TimedOut, unless_interrupted};
use caravan_cli::output;
use caravan_cli::reach::Reach;
use caravan_protocol::api::trial::Plan;
use caravan_text::parse_seconds;
use serde_json::json;

use self::agents::AgentFinder;
use self::collect::Collected;
use crate::folder::TrialFolder;
use crate::{plan_file, results};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a trial file with every key, to start your own from
    New,
    /// Check a trial file, and show its timetable
    Check {
        /// The trial's TOML file
        trial: PathBuf,
        /// Print the timetable as JSON
        #[arg(long)]
        json: bool,
    },
    /// Start a trial, wait for it, collect its flight logs and report
    Run(RunArgs),
    /// Collect the flight logs that are still missing, and report
    Collect {
        /// The trial's folder. Name a new one to collect the fleet's latest trial
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        #[command(flatten)]
        collecting: Collecting,
    },
    /// Report on the flight logs that are here, without calling any rover
    Report {
        /// The trial's folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
    /// End the running trial now
    Stop {
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        reach: Reach,
    },
    /// Delete a trial's files and flight logs from the rovers
    Clear {
        /// The trial's folder, which stays
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Also delete logs that haven't been collected
        #[arg(long)]
        force: bool,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        reach: Reach,
    },
}

#[derive(clap::Args)]
pub struct RunArgs {
    /// The trial's TOML file
    trial: PathBuf,
    /// The folder for its logs and report [default: the file's name without .toml]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Return once it has started, and leave the rest to `caravan trial collect`
    #[arg(long)]
    detach: bool,
    #[command(flatten)]
    collecting: Collecting,
}

#[derive(clap::Args)]
pub struct Collecting {
    /// How long to wait for the logs of rovers that are away
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = parse_seconds)]
    timeout: Duration,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

pub async fn run(command: Command, out: &mut dyn Write) -> anyhow::Result<()> {
    match command {
        Command::New => Ok(write!(out, "{}", plan_file::template())?),
        Command::Check { trial, json } => timetable(&plan_file::read(&trial)?, json, out),
        Command::Run(args) => run_trial(args, out).await,
        Command::Collect { folder: path, collecting: Collecting { timeout, json, reach } } => {
            let finder = AgentFinder::of(reach).await?;
            let mut folder = match TrialFolder::holds_a_trial(&path) {
                true => TrialFolder::open(&path)?,
                false => TrialFolder::new(path, latest(&finder).await?),
            };
            let collected = collect::collect(&finder, &mut folder, timeout).await?;
            finish(&folder, collected, json, out)
        }
        Command::Report { folder, json } => {
            results::report(&TrialFolder::open(&folder)?, json, out)
        }
        Command::Stop { json, reach } => {
            let stopped = end::stop(&AgentFinder::of(reach).await?).await?;
            if json { output::json(out, &json!({ "stopped": stopped })) } else { Ok(()) }
        }
        Command::Clear { folder, force, json, reach } => {
            let mut folder = TrialFolder::open(&folder)?;
            end::clear(&AgentFinder::of(reach).await?, &mut folder, force).await?;
            let cleared = folder.rovers.values().filter(|member| member.cleared);
            let cleared = Vec::from_iter(cleared.map(|member| &member.name));
            let result = json!({ "trial": folder.plan.id.to_string(), "cleared": cleared });
            if json { output::json(out, &result) } else { Ok(()) }
        }
    }
}

async fn run_trial(args: RunArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let Collecting { timeout, json, reach } = args.collecting;
    let plan = plan_file::read(&args.trial)?;
    let path = args.out.unwrap_or_else(|| folder_for(&args.trial));
    let shown = output::path(&path).to_string();
    ensure!(!TrialFolder::holds_a_trial(&path), "{shown} holds a trial; name another with --out");
    let finder = AgentFinder::of(reach).await?;
    let mut folder = TrialFolder::new(path, plan);
    let (rovers, began) = start::start(&finder, &mut folder).await?;

    let later = format!("the rovers carry on; `caravan trial collect {shown}` gets the rest");
    if args.detach {
        log::info!("{later}");
        let started = json!({ "trial": folder.plan.id.to_string(), "folder": shown });
        return if json { output::json(out, &started) } else { Ok(()) };
    }
    let collected = unless_interrupted(async {
        start::follow(&folder.plan, &rovers, began).await;
        collect::collect(&finder, &mut folder, timeout).await
    });
    let collected = collected.await.context(later)?;
    finish(&folder, collected, json, out)
}

fn folder_for(trial: &Path) -> PathBuf {
    match trial.extension().and(trial.file_stem()) {
        Some(stem) => stem.into(),
        None => "trial-results".into(),
    }
}

/// The youngest trial that a rover in reach knows of.
async fn latest(finder: &AgentFinder) -> anyhow::Result<Plan> {
    let rovers = finder.find(&mut BTreeMap::new()).await?;
    let lists = agents::each(&rovers, |rover| async move { rover.trials().await }).await;
    let lasts = lists.into_iter().filter_map(|(_, trials)| trials.ok()?.pop());
    let state = lasts.min_by_key(|state| (!state.certain, state.clock));
    Ok(state.context("no rover in reach has taken part in a trial")?.plan)
}

fn timetable(plan: &Plan, json: bool, out: &mut dyn Write) -> anyhow::Result<()> {
    let order = Vec::from_iter((0..plan.blocks()).map(|block| plan.policy(block).to_string()));
    let rounds = Vec::from_iter(order.chunks(plan.policies.len()));
    if json {
        let timetable = json!({ "seconds": plan.end().as_secs_f64(), "rounds": rounds });
        return output::json(out, &timetable);
    }
    writeln!(out, "{}", plan_file::describe(plan))?;
    let rows = (1..).zip(rounds).map(|(round, order)| vec![format!("{round}"), order.join(", ")]);
    Ok(output::table(out, &["ROUND", "ORDER"], &Vec::from_iter(rows))?)
}

fn finish(
    folder: &TrialFolder,
    collected: Collected,
    json: bool,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    results::report(folder, json, out)?;
    let again = format!("`caravan trial collect {}`", output::path(&folder.path));
    match collected {
        Collected::Complete => {}
        Collected::StillRunning(left) => {
            let left = output::duration(left);
            log::info!("the trial runs for another {left}; {again} gets the rest");
        }
        Collected::Without(names) => {
            bail!(TimedOut(format!("timed out waiting for {names}; {again} goes on from here")));
        }
    }
    Ok(())
}
