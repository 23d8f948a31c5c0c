//! `caravan plan`: plans the problem in a file, or compares the strategies on it.

mod compare;
mod report;

use std::fs::File;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use caravan_cli::exit::Usage;
use caravan_cli::output;

use crate::file::{FileError, ProblemFile};
use crate::{NoPlan, Strategy, schedule};
use report::PlanReport;

const EXAMPLE: &str = r#"A problem:
  {"sites": [{"name": "rover", "capacity": 8}, {"name": "base", "capacity": 100}],
   "cost": [[0, 2], [2, 0]],
   "objects": [{"name": "map", "size": 6, "from": ["rover"], "to": ["base"]}]}
cost[i][j] is for one unit of size from site i to site j, or null for no link.
Optional: "delete_cost" per unit, "min_copies" to keep throughout, and an object's "primary" site."#;

/// The commands that this crate adds to the host tool.
#[derive(clap::Subcommand)]
pub enum Command {
    /// Find the cheapest copies and deletes from one layout to another, for a problem in a file
    #[command(after_help = EXAMPLE)]
    Plan(Args),
}

/// What `caravan plan` is given.
#[derive(clap::Args)]
pub struct Args {
    /// A JSON file of sites, link costs and objects, or - for standard input
    problem: PathBuf,
    /// How to choose the steps
    #[arg(long, value_name = "NAME", value_enum, default_value_t, ignore_case = true)]
    strategy: Strategy,
    /// Set all the strategies side by side, and print no steps
    #[arg(long, conflicts_with = "strategy")]
    compare: bool,
    /// Draw the comparison as an SVG file
    #[arg(long, value_name = "FILE", requires = "compare")]
    plot: Option<PathBuf>,
    /// Run steps side by side: give each its start time and the steps that it needs
    #[arg(long)]
    schedule: bool,
    /// How many transfers each site takes part in at once. Implies --schedule [default: 1]
    #[arg(long, value_name = "N")]
    transfers: Option<NonZeroUsize>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Runs one.
pub fn run(Command::Plan(args): Command, out: &mut dyn Write) -> anyhow::Result<()> {
    let name = output::path(&args.problem).to_string();
    let real = |path: &Path| path.canonicalize().ok();
    if args.plot.as_deref().and_then(real).is_some_and(|plot| Some(plot) == real(&args.problem)) {
        bail!(Usage(format!("--plot would overwrite {name}; give it another name")));
    }
    let file = read(&args.problem, &name).with_context(|| format!("cannot use {name}"))?;
    let report = match args.plan(&file, args.strategy) {
        Ok(report) => report,
        Err(no_plan) => {
            if args.json {
                output::json(out, &report::failure(&file.problem, args.strategy, &no_plan))?;
            }
            return Err(no_plan.into());
        }
    };
    if args.compare {
        return compare::run(&args, &file, report, out);
    }
    Ok(if args.json { report.json(out) } else { report.text(out) }?)
}

fn read(path: &Path, name: &str) -> Result<ProblemFile, FileError> {
    match path.to_str() {
        Some("-") => ProblemFile::read(io::stdin(), name),
        _ => ProblemFile::read(File::open(path)?, name),
    }
}

impl Args {
    fn plan<'a>(
        &self,
        file: &'a ProblemFile,
        strategy: Strategy,
    ) -> Result<PlanReport<'a>, NoPlan> {
        let (problem, plan) = (&file.problem, file.plan(strategy)?);
        let limit = self.transfers.or(self.schedule.then_some(NonZeroUsize::MIN));
        let schedule = limit.map(|limit| (schedule(problem, &plan, limit), limit));
        Ok(PlanReport { problem, strategy, plan, schedule })
    }
}
