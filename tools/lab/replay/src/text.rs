//! Prints findings on a terminal.

use std::io::{self, Write};

use caravan_cli::output::{self, LabelledRow};

use crate::findings::Findings;
use crate::table;

pub fn write(findings: &Findings, out: &mut dyn Write) -> io::Result<()> {
    columns(table::rovers(findings), out)?;
    writeln!(out, "\n{}", table::conclusion(findings))?;
    writeln!(
        out,
        "Replaying {} of logs took {:.2} s, at {:.0} times real time.",
        output::seconds(findings.recorded_seconds),
        findings.replay_seconds,
        findings.recorded_seconds / findings.replay_seconds
    )?;

    for file in &findings.logs {
        let Some(it) = &file.difference else { continue };
        let (path, step, seconds) = (&file.path, it.step, it.seconds);
        writeln!(out, "\nThe first difference in {path} is at step {step}, {seconds:.3} s:")?;
        writeln!(out, "  event     {}", it.event)?;
        writeln!(out, "  recorded  {}", it.recorded)?;
        writeln!(out, "  replayed  {}", it.replayed)?;
    }
    for placed in &findings.explained {
        writeln!(out, "\n{}\n{}", table::title(&placed.heading), table::terms(placed))?;
        columns(table::candidates(placed), out)?;
    }
    if let Some(footnote) = table::footnote(&findings.explained) {
        writeln!(out, "\n{footnote}")?;
    }
    if let Some(comparison) = &findings.comparison {
        for (sentence, table) in [table::changes(comparison), table::scores(comparison)] {
            writeln!(out, "\n{sentence}")?;
            columns(table, out)?;
        }
    }
    Ok(())
}

fn columns(table: Vec<LabelledRow>, out: &mut dyn Write) -> io::Result<()> {
    let (headings, rows) = output::split_headings(table.into_iter());
    let headings = Vec::from_iter(headings.iter().map(|heading| heading.to_uppercase()));
    let headings = Vec::from_iter(headings.iter().map(String::as_str));
    if rows.is_empty() { Ok(()) } else { output::table(out, &headings, &rows) }
}
