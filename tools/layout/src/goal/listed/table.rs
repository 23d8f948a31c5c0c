//! The table of `file,rover` that `layout show --files` writes, and `layout plan --to` reads.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::Path;

use anyhow::ensure;
use caravan_cli::output;
use caravan_core::Printable;
use caravan_input::table::{Table, cell, unguard};

use super::{ListedRovers, StoredFiles, holding};
use crate::snapshot::Snapshot;

/// Writes the layout as it is.
pub fn write(out: &mut dyn Write, fleet: &Snapshot, files: &StoredFiles) -> io::Result<()> {
    writeln!(out, "file,rover")?;
    for (name, &bundle) in files {
        let rovers = holding(fleet, bundle).into_iter().map(|rover| fleet.name(rover));
        for rover in BTreeSet::from_iter(rovers) {
            writeln!(out, "{},{}", cell(&name.to_string()), cell(&rover))?;
        }
    }
    Ok(())
}

/// Each file or folder in the table, as it is printed, with its rovers.
pub fn read(
    path: &Path,
    fleet: &Snapshot,
    files: &StoredFiles,
) -> anyhow::Result<BTreeMap<String, ListedRovers>> {
    let stored = BTreeSet::from_iter(files.keys().map(ToString::to_string));
    let mut table = Table::open_names(path, &["file", "rover"])?;
    let (file, rover) = (table.column("file")?, table.column("rover")?);
    let mut listed = BTreeMap::<_, ListedRovers>::new();
    while let Some(row) = table.next_row()? {
        let name = readings(row.text(file), &row.label(file)?).find(|it| is_stored(it, &stored));
        let name = name.ok_or_else(|| {
            row.error(file, "is no stored file or folder; `caravan ls` lists them")
        })?;
        let found = fleet
            .find(&row.label(rover)?)
            .or_else(|_| fleet.find(&unguard(row.text(rover))))
            .map_err(|error| row.error(rover, format!("can't be used: {error}")))?;
        listed.entry(name).or_default().insert(found);
    }
    ensure!(
        !listed.is_empty(),
        "{} lists no file; `caravan layout show --files` prints a table to start from",
        output::path(path)
    );
    Ok(listed)
}

/// The names that a cell may stand for, the likeliest first. `composed` is the same text with
/// its accents in their usual form.
fn readings(text: &str, composed: &str) -> impl Iterator<Item = String> + use<> {
    let printed = |text: &str| Printable(text.as_bytes()).to_string();
    let spellings = [text.into(), composed.replace('\\', "/"), printed(text), printed(composed)];
    spellings.into_iter().flat_map(|spelling: String| {
        let bare = unguard(&spelling).trim_start_matches("./").trim_end_matches('/').to_owned();
        [unguard(&spelling), spelling, bare]
    })
}

/// Whether `name` is one of the `stored` files, or a folder that holds one.
fn is_stored(name: &str, stored: &BTreeSet<String>) -> bool {
    let folder = format!("{name}/");
    let next = stored.range(folder.clone()..).next();
    stored.contains(name) || next.is_some_and(|file| file.starts_with(&folder))
}
