//! `caravan load --simulate`: one load on a simulated fleet, under several ways of balancing.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use caravan_cli::exit::Usage;
use caravan_cli::output::{self, or_dash};
use caravan_policy::units::BytesPerSec;
use caravan_sim::load::{self, BalancePolicy, FIGURES, LoadFigure, LoadResult, LoadScenario};
use clap::ArgAction::Set;
use serde_json::{Value, json};

use crate::flags::{Load, parse_file_size, parse_percent, within};
use crate::study::{self, PlotFolder};

const MOST_RUNS: usize = 1000;

#[derive(clap::Args)]
#[command(next_help_heading = "On a simulated fleet")]
#[group(id = "simulation", requires = "simulate")]
pub struct Flags {
    /// Simulate this many rovers, each with its own clients and link
    #[arg(long, value_name = "ROVERS", value_parser = within(2..=200_usize))]
    pub simulate: Option<usize>,
    /// The ways of balancing to compare, as for `caravan agent --balance`
    #[arg(long, value_name = "NAME,...", default_value = "caravan,off", value_delimiter = ',', action = Set)]
    balance: Vec<BalancePolicy>,
    /// How often the balance is looked at
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = within(2..=86_400_usize))]
    balance_every: usize,
    /// The most that a move may raise latency to
    #[arg(long, value_name = "MILLISECONDS", value_parser = within(1..=60_000_u64))]
    latency_limit: Option<u64>,
    /// How many of the rovers hold the files at first [default: all]
    #[arg(long, value_name = "N")]
    founders: Option<usize>,
    /// How much of a file one request reads or writes [default: all of it]
    #[arg(long, value_name = "SIZE", value_parser = parse_file_size)]
    request: Option<u64>,
    /// What each rover can send, in Mbit/s
    #[arg(long, value_name = "MBPS", default_value_t = 100.0, value_parser = within(0.1..=10_000.0))]
    link: f64,
    /// The share of each card's time that the robot's own work takes, in spells that fill a
    /// third of the run
    #[arg(long, value_name = "PERCENT", default_value_t = 40.0, value_parser = parse_percent)]
    robot: f64,
    /// How many runs to average for each way of balancing
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = within(1..=100_usize))]
    seeds: usize,
    /// Draw the results as SVG files in this folder
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
}

pub fn run(load: &Load, flags: &Flags, rovers: usize, out: &mut dyn Write) -> anyhow::Result<()> {
    let scenario = LoadScenario {
        rovers,
        founders: flags.founders.unwrap_or(rovers),
        files: load.files,
        sizes: load.size.clone(),
        code: load.code,
        request: flags.request.unwrap_or(u64::MAX),
        read_share: load.reads / 100.0,
        clients: load.clients,
        rate: load.rate,
        patterns: load.pattern.clone(),
        seconds: load.duration.unwrap_or(4 * flags.balance_every),
        shift_every: Duration::from_secs(load.shift_every),
        link: BytesPerSec::from_mbps(flags.link),
        robot: flags.robot / 100.0,
        period: Duration::from_secs(flags.balance_every as u64),
        latency_limit: flags.latency_limit.map(Duration::from_millis),
    };
    scenario.check().map_err(|unfit| Usage(unfit.to_string()))?;
    let runs = flags.balance.len() * flags.seeds;
    if runs > MOST_RUNS {
        return Err(Usage(format!("that is {runs} runs, and the limit is {MOST_RUNS}")).into());
    }
    let plots = PlotFolder::create(flags.plots.as_deref())?;
    let bar = output::run_bar(runs as u64);
    let outcomes =
        load::compare(&scenario, &flags.balance, (load.seed, flags.seeds), &|| bar.inc(1));
    drop(bar);
    for (name, svg) in load::charts(&scenario, &outcomes) {
        plots.save(name, &svg)?;
    }
    if load.json {
        let summaries = outcomes.iter().map(|outcome| summary(&scenario, outcome, flags.seeds));
        return output::json(out, &Vec::from_iter(summaries));
    }
    Ok(tables(out, &scenario, &outcomes, flags.seeds)?)
}

fn summary(scenario: &LoadScenario, outcome: &LoadResult, seeds: usize) -> Value {
    let phase = |(phase, pattern): (usize, &load::AccessPattern)| {
        let mut means =
            study::means(FIGURES.iter().map(|it| (it.name, outcome.estimate(phase, it.name))));
        means["pattern"] = json!(pattern.to_string());
        means
    };
    let phases = Vec::from_iter(scenario.patterns.iter().enumerate().map(phase));
    json!({ "policy": outcome.contender.to_string(), "seeds": seeds, "phases": phases })
}

fn tables(
    out: &mut dyn Write,
    scenario: &LoadScenario,
    outcomes: &[LoadResult],
    seeds: usize,
) -> io::Result<()> {
    let LoadScenario { rovers, founders, files, code, .. } = *scenario;
    let files = output::count(files as u64, "file");
    writeln!(out, "{rovers} rovers, with {files} coded {code} on {founders} of them at first.")?;
    match seeds {
        1 => writeln!(out, "Simulated once; --seeds gives confidence intervals.")?,
        _ => writeln!(out, "Simulated: means over {seeds} seeds, with 95% confidence intervals.")?,
    }

    for (phase, pattern) in scenario.patterns.iter().enumerate() {
        let corner = format!("{pattern}, {} s", scenario.seconds);
        let rows = FIGURES.into_iter().map(|LoadFigure { name, heading, decimals }| {
            let estimates = outcomes.iter().map(move |outcome| outcome.estimate(phase, name));
            (heading, estimates.map(move |it| or_dash(it, |it| format!("{it:.decimals$}"))))
        });
        writeln!(out)?;
        study::table(out, &corner, outcomes.iter().map(|it| it.contender), rows)?;
    }
    Ok(())
}
