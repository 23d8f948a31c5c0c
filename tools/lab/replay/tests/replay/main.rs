//! Replays logs of a scripted fleet, whole and mistreated.

mod field;
mod files;
mod findings;

use std::fs;
use std::path::{Path, PathBuf};

use caravan_recorder::Options;
use caravan_replay::{Args, ReplayError};
use clap::Parser;
use serde_json::Value;
use tempfile::TempDir;

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    args: Args,
}

fn recorded() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    field::record(folder.path(), Options::DEFAULT_LIMIT);
    folder
}

/// The first rover's files, in order.
fn files_of_a(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_of_a = |path: &PathBuf| path.file_name().unwrap().to_str().unwrap().starts_with("a-");
    let mut paths: Vec<_> = paths.filter(is_of_a).collect();
    paths.sort();
    paths
}

fn text(log: &Path, flags: &[&str]) -> (String, Result<(), ReplayError>) {
    let command = Command::parse_from([&["replay", log.to_str().unwrap()], flags].concat());
    let mut out = Vec::new();
    let outcome = caravan_replay::run(&command.args, &mut out);
    (String::from_utf8(out).unwrap(), outcome)
}

fn json(log: &Path, flags: &[&str]) -> Value {
    let (out, outcome) = text(log, &[flags, &["--json"]].concat());
    let found: Value = serde_json::from_str(&out).unwrap();
    assert_eq!(found["confirmed"], outcome.is_ok(), "{outcome:?}");
    found
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}
