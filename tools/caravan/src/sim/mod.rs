//! `caravan sim`: one scenario under several policies, or the paper's experiments.

mod balancing;
mod replicas;
mod report;

use std::fmt::Display;
use std::io::Write;
use std::path::PathBuf;
use std::str::FromStr;

use caravan_cli::exit::Usage;
use caravan_cli::output;
use caravan_core::Scheme;
use caravan_load::study::{PlotFolder, apply_flags};
use caravan_sim::study::{self, EXPERIMENTS, Experiment, HEADLINES, PlacementResult};
use caravan_sim::{PlacementPolicy, Scenario, ScenarioBuilder};
use rustix::time::{ClockId, clock_gettime};

#[derive(clap::Args)]
#[command(after_help = built_in_names())]
pub struct Args {
    /// A TOML file, or the name of a built-in scenario [default: the one called default]
    scenario: Option<PathBuf>,
    /// Move the rovers along this CSV file of time,rover,lat,lon
    #[arg(long, value_name = "FILE")]
    tracks: Option<String>,
    /// The radio's nominal range [default: the scenario's]
    #[arg(long, value_name = "METRES", allow_negative_numbers = true)]
    range: Option<String>,
    /// The policies to compare: caravan, badp, random, storage or oracle, or in a balancing scenario ways of balancing [default: all]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    policy: Vec<String>,
    /// How files are kept, as for `caravan put`: rs, hybrid or replicate [default: the scenario's]
    #[arg(long, value_name = "NAME")]
    scheme: Option<Scheme>,
    /// The same seed gives the same output
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How many runs to average for each policy [default: the scenario's]
    #[arg(long, value_name = "N")]
    seeds: Option<usize>,
    /// Set any key of the scenario, as in speed=5.5; --print lists them, and it may be given more than once
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_pair)]
    set: Vec<(String, String)>,
    /// Print the scenario as TOML, to start your own from, and run nothing
    #[arg(long, conflicts_with_all = ["experiments", "json", "plots"])]
    print: bool,
    /// Instead, run these built-in experiments, each of which varies one thing; without a name, all of them
    #[arg(long, value_name = "NAME", num_args = 0.., value_parser = parse_experiment)]
    #[arg(conflicts_with_all = ["scenario", "tracks"])]
    experiments: Option<Vec<Experiment>>,
    /// Draw the results as SVG files in this folder
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
    /// Say on standard error how much faster than real time it ran
    #[arg(long)]
    timing: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    if let Some(experiment) = args.built_in().and_then(balancing::named) {
        return balancing::run(experiment, args, out);
    }
    match args.experiments.as_deref() {
        Some([]) => run_experiments(args, &EXPERIMENTS, out),
        Some(chosen) => run_experiments(args, chosen, out),
        None if args.built_in().is_some_and(|name| name.eq_ignore_ascii_case(replicas::NAME)) => {
            replicas::run(args, out)
        }
        None => run_scenario(args, out),
    }
}

fn run_scenario(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut builder =
        args.scenario.as_deref().map_or(Ok(ScenarioBuilder::default()), ScenarioBuilder::open)?;
    let scenario = args.amend(&mut builder)?;
    if args.print {
        return Ok(write!(out, "{builder}")?);
    }
    let plots = args.plot_folder()?;
    let outcomes = args.compare(&scenario, &PlacementPolicy::ALL)?;
    for figure in &HEADLINES {
        plots.save(figure.name, &study::bars(figure, &outcomes))?;
    }
    if args.json {
        let summaries = outcomes.iter().map(|outcome| report::PolicySummary::new(outcome, None));
        return output::json(out, &Vec::from_iter(summaries));
    }
    Ok(report::scenario(out, &scenario, &outcomes)?)
}

fn run_experiments(args: &Args, chosen: &[Experiment], out: &mut dyn Write) -> anyhow::Result<()> {
    let (plots, mut summaries) = (args.plot_folder()?, Vec::new());
    for experiment in chosen {
        let mut cases = Vec::new();
        for case in experiment.cases {
            let scenario = args.amend(&mut experiment.draft(case))?;
            let outcomes = args.compare(&scenario, experiment.contenders)?;
            let summary =
                |outcome| report::PolicySummary::new(outcome, Some((experiment.name, case)));
            summaries.extend(outcomes.iter().map(summary));
            cases.push(outcomes);
        }
        for figure in experiment.figures {
            let name = format!("{}-{}", experiment.name, figure.name);
            plots.save(&name, &study::sweep(experiment, figure, &cases))?;
        }
        if !args.json {
            report::experiment(out, experiment, &cases)?;
            out.flush()?;
        }
    }
    if args.json { output::json(out, &summaries) } else { Ok(()) }
}

impl Args {
    /// The scenario's name, unless there is a file of that name.
    fn built_in(&self) -> Option<&str> {
        self.scenario.as_deref().filter(|path| !path.is_file())?.to_str()
    }

    /// The policies that were asked for.
    fn policies<T: FromStr<Err: Display>>(&self) -> Result<Vec<T>, Usage> {
        let parse =
            |name: &String| name.parse().map_err(|error| Usage(format!("--policy: {error}")));
        self.policy.iter().map(parse).collect()
    }

    /// Applies the flags to `builder`.
    fn amend(&self, builder: &mut ScenarioBuilder) -> anyhow::Result<Scenario> {
        let named = [
            ("tracks", self.tracks.clone()),
            ("range", self.range.clone()),
            ("scheme", self.scheme.map(|scheme| scheme.to_string())),
            ("seeds", self.seeds.map(|seeds| seeds.to_string())),
        ];
        let named = named.iter().filter_map(|(key, value)| Some((*key, value.as_deref()?)));
        apply_flags(builder, self.set.iter().map(|(key, value)| (&**key, &**value)).chain(named))
    }

    fn compare(
        &self,
        scenario: &Scenario,
        usual: &[PlacementPolicy],
    ) -> anyhow::Result<Vec<PlacementResult>> {
        let asked = self.policies()?;

        let mut contenders = Vec::new();
        for &contender in if asked.is_empty() { usual } else { &asked } {
            if !contenders.contains(&contender) {
                contenders.push(contender);
            }
        }
        let (runs, started) = (contenders.len() * scenario.seeds, cpu_seconds());
        let bar = output::run_bar(runs as u64);
        let outcomes = study::compare(scenario, &contenders, self.seed, &|| bar.inc(1));
        drop(bar);
        if self.timing {
            let each = (cpu_seconds() - started) / runs as f64;
            let speed = scenario.duration.as_secs_f64() / each;
            eprintln!("{each:.2} s of CPU for each run: {speed:.1} times faster than real time");
        }
        if outcomes.iter().any(|it| it.estimate(|run| run.first_try_success).is_none()) {
            log::warn!("no rover with a file ever had a peer to send it to; try a longer --range");
        }
        Ok(outcomes)
    }

    fn plot_folder(&self) -> anyhow::Result<PlotFolder<'_>> {
        PlotFolder::create(self.plots.as_deref())
    }
}

fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

fn parse_pair(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write a key and a value, as in speed=5.5")?;
    Ok((key.into(), value.into()))
}

fn parse_experiment(text: &str) -> Result<Experiment, String> {
    let named = EXPERIMENTS.into_iter().find(|it| it.name.eq_ignore_ascii_case(text.trim()));
    named.ok_or_else(|| format!("the experiments are {}", experiment_names()))
}

fn built_in_names() -> String {
    let scenarios = format!(
        "{}, {}, {}",
        ScenarioBuilder::built_in_names(),
        balancing::names(),
        replicas::NAME
    );
    format!("Built-in scenarios: {scenarios}.\nExperiments: {}.", experiment_names())
}

fn experiment_names() -> String {
    EXPERIMENTS.map(|experiment| experiment.name).join(", ")
}
