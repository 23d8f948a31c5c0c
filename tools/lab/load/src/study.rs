//! What the commands that run simulations share: their flags, tables, JSON and charts.

use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, bail};
use caravan_cli::exit::Usage;
use caravan_cli::output;
use caravan_sim::{Estimate, Scenario, ScenarioBuilder, ScenarioError};
use serde_json::{Value, json};

/// Sets the keys that flags gave, and checks the scenario. A bad value is wrong usage if a flag gave
/// it, and an ordinary error if a file did.
pub fn apply_flags<'a>(
    builder: &mut ScenarioBuilder,
    pairs: impl Iterator<Item = (&'a str, &'a str)>,
) -> anyhow::Result<Scenario> {
    let keys: Result<Vec<_>, _> = pairs.map(|(key, value)| builder.set(key, value)).collect();
    let keys = keys.map_err(|error| Usage(error.to_string()))?;
    match builder.finish() {
        Err(error @ ScenarioError::Value { key, .. }) if keys.contains(&key) => {
            bail!(Usage(error.to_string()))
        }
        scenario => Ok(scenario?),
    }
}

/// Writes a table with a column for each policy. Each row has a label, and a cell for each policy.
pub fn table<'a>(
    out: &mut dyn Write,
    corner: &str,
    policies: impl Iterator<Item = impl Display>,
    rows: impl Iterator<Item = (&'a str, impl Iterator<Item = String>)>,
) -> io::Result<()> {
    let policies = Vec::from_iter(policies.map(|policy| policy.to_string()));
    let headings = Vec::from_iter([corner].into_iter().chain(policies.iter().map(String::as_str)));
    let rows = rows.map(|(label, cells)| [label.to_owned()].into_iter().chain(cells).collect());
    output::table(out, &headings, &Vec::from_iter(rows))
}

/// The mean of each figure by its name, and under `ci95` the half-widths of their intervals.
pub fn means<'a>(figures: impl Iterator<Item = (&'a str, Option<Estimate>)>) -> Value {
    let mut object = json!({});
    for (name, estimate) in figures {
        object[name] = json!(estimate.map(|it| it.mean));
        object["ci95"][name] = json!(estimate.and_then(|it| it.error));
    }
    object
}

/// The folder that `--plots` names, if any.
pub struct PlotFolder<'a>(Option<&'a Path>);

impl<'a> PlotFolder<'a> {
    /// Call it before the runs, so that a bad folder doesn't waste them.
    pub fn create(folder: Option<&'a Path>) -> anyhow::Result<Self> {
        if let Some(folder) = folder {
            fs::create_dir_all(folder)
                .with_context(|| format!("can't make the folder {}", output::path(folder)))?;
        }
        Ok(Self(folder))
    }

    /// Saves a chart as `name.svg`.
    pub fn save(&self, name: &str, svg: &str) -> anyhow::Result<()> {
        let Some(folder) = self.0 else { return Ok(()) };
        let path = folder.join(name).with_extension("svg");
        fs::write(&path, svg).with_context(|| format!("can't write {}", output::path(&path)))
    }
}
