//! The results, as a Markdown table.

use std::fmt;

pub struct ResultTable {
    rows: Vec<[String; 5]>,
    /// Whether the work was of the size that the targets are for.
    has_targets: bool,
}

impl ResultTable {
    pub fn new(has_targets: bool) -> Self {
        let headings = ["Work", "Caravan", "Syncthing", "Target", "Result"].map(String::from);
        Self { rows: vec![headings], has_targets }
    }

    /// Adds a row with a figure for Caravan alone.
    pub fn ours(&mut self, work: &str, figure: String) -> &mut Self {
        self.add(work, [figure, String::new()])
    }

    /// Adds a row with both sides' figures, with `decimals` and a unit.
    pub fn both(
        &mut self,
        work: &str,
        figures: [f64; 2],
        decimals: usize,
        unit: &str,
    ) -> &mut Self {
        self.add(work, figures.map(|it| format!("{it:.decimals$} {unit}").trim_end().to_owned()))
    }

    /// Gives the last row its target.
    pub fn target(&mut self, text: impl ToString, is_met: bool) {
        if let Some([.., target, result]) = self.rows.last_mut().filter(|_| self.has_targets) {
            (*target, *result) = (text.to_string(), if is_met { "met" } else { "MISSED" }.into());
        }
    }

    fn add(&mut self, work: &str, [ours, theirs]: [String; 2]) -> &mut Self {
        eprintln!("  {work}: {ours}  {theirs}");
        self.rows.push([work.to_owned(), ours, theirs, String::new(), String::new()]);
        self
    }
}

impl fmt::Display for ResultTable {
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
