//! The results, as a Markdown table.

use std::fmt;

pub struct Table {
    rows: Vec<[String; 5]>,
    /// Whether the work was of the size that the targets are for.
    judges: bool,
}

/// One figure, for Caravan and perhaps for a rival.
pub struct Row {
    work: String,
    ours: String,
    theirs: String,
    target: Option<(String, bool)>,
}

impl Row {
    pub fn new(work: impl ToString, ours: impl ToString) -> Self {
        Self { work: work.to_string(), ours: ours.to_string(), theirs: String::new(), target: None }
    }

    /// Both sides' figures, with `decimals` and a unit.
    pub fn both(
        work: impl ToString,
        [ours, theirs]: [f64; 2],
        decimals: usize,
        unit: &str,
    ) -> Self {
        let show = |value: f64| format!("{value:.decimals$} {unit}").trim_end().to_owned();
        Self { theirs: show(theirs), ..Self::new(work, show(ours)) }
    }

    pub fn target(self, target: impl ToString, is_met: bool) -> Self {
        Self { target: Some((target.to_string(), is_met)), ..self }
    }
}

impl Table {
    pub fn new(judges: bool) -> Self {
        Self {
            rows: vec![["Work", "Caravan", "Syncthing", "Target", "Result"].map(String::from)],
            judges,
        }
    }

    pub fn add(&mut self, row: Row) {
        eprintln!("  {}: {}  {}", row.work, row.ours, row.theirs);
        let (target, result) = match row.target.filter(|_| self.judges) {
            Some((target, is_met)) => (target, if is_met { "met" } else { "MISSED" }),
            None => (String::new(), ""),
        };
        self.rows.push([row.work, row.ours, row.theirs, target, result.to_owned()]);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widths: [usize; 5] = std::array::from_fn(|column| {
            self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        });
        let rule = widths.map(|width| "-".repeat(width));
        for row in [&self.rows[0], &rule].into_iter().chain(&self.rows[1..]) {
            row.iter().zip(widths).try_for_each(|(cell, width)| write!(f, "| {cell:width$} "))?;
            writeln!(f, "|")?;
        }
        Ok(())
    }
}
