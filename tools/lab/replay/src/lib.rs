//! `caravan replay`: runs the core again over flight logs, with no network.
//!
//! `logs` finds the files and puts them in order, and `analysis` streams each one. On the way, `rerun`
//! confirms the core's steps, `outcomes` joins each placement to what came of it, and `comparison`
//! weighs the alternatives. The `findings` then go out as JSON, as `text` or as a `report`.

mod analysis;
mod comparison;
mod findings;
pub mod html;
mod logs;
mod outcomes;
mod report;
mod rerun;
mod selection;
mod summary;
mod table;
mod text;

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::{fs, time};

use caravan_cli::output::{self, count};
use caravan_policy::forecast::Model;
use caravan_policy::select::Policy;

use self::comparison::Alternative;

use self::analysis::Analysis;
use self::logs::Logs;
use self::selection::Selection;

/// The arguments of `caravan replay`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Files or folders written by `--record`, of one rover or many
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,
    /// Say why peers were chosen: for the placement of this number, for a stored file or folder,
    /// or for all. It may be given more than once
    #[arg(long, value_name = "WHICH")]
    explain: Vec<std::ffi::OsString>,
    /// Show which placements would differ under this policy: caravan, badp, random or storage
    #[arg(long, value_name = "NAME")]
    policy: Option<Policy>,
    /// Show which placements would differ with this forecast: caravan, badp or average
    #[arg(long, value_name = "NAME")]
    model: Option<Model>,
    /// Write tracks, forecasts, transfers and failures to one HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Why a replay failed. Whatever could be read has been shown by then.
#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    /// No file could be read.
    #[error("there is no flight log to replay")]
    NoLogs,
    /// Some decisions differ, or some file couldn't be replayed to its end.
    #[error("{0} of {1} files could not be confirmed")]
    Unconfirmed(usize, usize),
    /// `--explain` named something that the logs don't have.
    #[error(
        "no placement matches {0:?}: these logs have {1}; give a number, a stored file's name, or all"
    )]
    NoMatch(String, String),
    /// `--report` named a log, or a file that is no web page.
    #[error("the report would overwrite {}; give it a name such as report.html", output::path(.0))]
    Overwrite(PathBuf),
    /// The report's file refused.
    #[error("can't write the report to {}: {}", output::path(.0), .1)]
    Report(PathBuf, io::Error),
    /// Standard output refused.
    #[error("can't print the result: {0}")]
    Output(#[from] io::Error),
}

fn is_other_file(path: &Path) -> bool {
    let mut first = [0];
    path.is_file()
        && fs::File::open(path).and_then(|mut file| file.read_exact(&mut first)).is_ok()
        && first != *b"<"
}

/// Replays the logs and prints the result to `out`. Trouble with single files goes to the log.
pub fn run(args: &Args, out: &mut dyn Write) -> Result<(), ReplayError> {
    if let Some(path) =
        args.report.as_ref().filter(|path| logs::is_log(path) || is_other_file(path))
    {
        return Err(ReplayError::Overwrite(path.clone()));
    }
    let started = time::Instant::now();
    let logs = Logs::find(&args.logs);
    for file in &logs.unreadable {
        log::warn!("{}", file.message);
    }
    if logs.files.is_empty() {
        return Err(ReplayError::NoLogs);
    }

    let mut selection = Selection::new(&args.explain, &logs.files);
    let alternative = Alternative::new(args.policy, args.model);
    let mut data = args.report.as_ref().map(|_| report::ReportData::default());
    let mut findings = Analysis::new(&mut selection, alternative, data.as_mut()).of(logs);
    findings.replay_seconds = started.elapsed().as_secs_f64();

    // Before printing: a reader such as `head` may close the output early.
    let reported = args.report.as_ref().zip(data).map_or(Ok(()), |(path, data)| {
        let page = report::page(&findings, &data);
        fs::write(path, page).map_err(|error| ReplayError::Report(path.clone(), error))
    });
    if args.json {
        writeln!(out, "{}", serde_json::to_string_pretty(&findings).map_err(io::Error::from)?)?;
    } else {
        text::write(&findings, out)?;
    }
    out.flush()?;
    reported?;
    if let Some(unmatched) = selection.unmatched() {
        return Err(ReplayError::NoMatch(unmatched, count(findings.placements, "placement")));
    }
    match findings.unconfirmed_files() {
        0 => Ok(()),
        bad => Err(ReplayError::Unconfirmed(bad, findings.logs.len() + findings.unreadable.len())),
    }
}
