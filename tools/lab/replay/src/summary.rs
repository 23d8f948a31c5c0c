//! Sums up one file that has been replayed, and words what was wrong with it.

use caravan_cli::output::{self, printable};
use caravan_recorder::format::{CORE, Run};
use caravan_recorder::{Ending, Reader};

use crate::findings::FileSummary;
use crate::logs::LogFile;
use crate::rerun::{Rerun, Stop};

pub fn summarise(
    file: &LogFile,
    reader: &Reader,
    rerun: Rerun,
    (from_seconds, to_seconds): (f64, f64),
    rover: &str,
) -> FileSummary {
    let (path, run, ending) = (output::path(&file.path).to_string(), &file.run, reader.ending());
    let stop = rerun.stop.as_ref().map(|stop| explain_stop(stop, rerun.confirmed + 1, run));
    let skipped = (reader.skipped() > 0)
        .then(|| format!("has records of the wrong shape, and {} were skipped", reader.skipped()));
    let cut = ending
        .and_then(explain_ending)
        .map(|what| format!("{what}; it was replayed up to there, {to_seconds:.1} s into its run"));
    let is_damaged = matches!(ending, Some(Ending::Damaged { .. })) || skipped.is_some();
    FileSummary {
        warnings: [stop, skipped, cut].iter().flatten().map(|it| format!("{path} {it}")).collect(),
        path,
        rover: rover.to_owned(),
        release: run.release.clone(),
        arch: run.arch.clone(),
        same_core: run.core == CORE,
        from_seconds,
        to_seconds,
        steps: rerun.steps,
        confirmed_steps: rerun.confirmed,
        confirmed: rerun.stop.is_none() && !is_damaged,
        ending,
        difference: match rerun.stop {
            Some(Stop::Differs(difference)) => Some(difference),
            _ => None,
        },
    }
}

/// `None` for a file that was closed as it should be.
fn explain_ending(ending: Ending) -> Option<String> {
    Some(match ending {
        Ending::Closed => return None,
        Ending::Mended => "was cut off, and closed later by its agent".into(),
        Ending::Unclosed => {
            "is cut off: its agent was killed, lost power or is still running".into()
        }
        Ending::Cut { at } => format!("is cut off in the middle of a record, at byte {at}"),
        Ending::Damaged { at } => format!("is damaged near byte {at}"),
    })
}

fn explain_stop(stop: &Stop, step: u64, run: &Run) -> String {
    let what = match stop {
        Stop::Differs(_) => format!("has a decision that comes out differently, at step {step}"),
        Stop::Shape | Stop::Panic => {
            format!("can be explained, but not confirmed from step {step} on")
        }
    };
    if run.core != CORE {
        let (release, core) = (printable(&run.release), printable(&run.core));
        return format!(
            "{what}: another core recorded it (release {release}, core {core}; this is core \
             {CORE}), so replay it with that release"
        );
    }
    let why = match stop {
        Stop::Differs(_) => {
            "this same core recorded it, so the log was altered or the core has a bug"
        }
        Stop::Shape => "the core can't decode it",
        Stop::Panic => "the core fails on it",
    };
    format!("{what}: {why}")
}
