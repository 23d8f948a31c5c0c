//! `caravan demo`: the main job from end to end, with real agents on loopback.

mod fleet;
mod live;
mod patrol;
mod samples;
mod tracks;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use caravan_cli::exit::{Usage, unless_interrupted, until_interrupted};
use caravan_cli::output::{self, count, size};
use caravan_collect::{get, hash_file};
use caravan_core::{Code, Name, Scheme};
use caravan_protocol::api::{Listed, Put, Request, Wait};
use caravan_text::real_path;

use self::fleet::DemoFleet;
pub use self::fleet::stop_with_parent_if_asked;
use crate::collect::progress::progress;
use crate::files::upload::upload;
use crate::files::walk::walk;
use crate::files::{list, locations, put};

#[derive(clap::Args)]
#[command(mut_group("Showing", |flags| flags.requires("dashboard")))]
pub struct Args {
    /// A file or folder to store [default: a survey's worth of made-up files]
    path: Option<PathBuf>,
    /// Keep the rovers' flight logs here, for `caravan replay`
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    /// Print only the result, as JSON
    #[arg(long)]
    json: bool,
    /// Instead, show the rovers driving and recording on the dashboard, until Ctrl-C
    #[arg(long)]
    dashboard: bool,
    #[command(flatten, next_help_heading = "With --dashboard")]
    showing: caravan_dashboard::Showing,
}

/// A put as `caravan put` makes it without flags, but for when it is done.
fn usual_put(wait: Wait) -> Request {
    Request::Put(Put { code: Code::DEFAULT, chunk: 1 << 20, scheme: Scheme::default(), wait })
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let Args { path, record, json, dashboard, showing } = args;
    if let Some(path) = &path
        && path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
    {
        bail!(Usage(format!("{} is neither a file nor a folder", output::path(path))));
    }
    if let Some((path, record)) = path.as_ref().zip(record.as_ref())
        && real_path(record).starts_with(real_path(path))
    {
        bail!(Usage(format!("--record lies inside {}; choose another folder", output::path(path))));
    }
    let scratch = tempfile::Builder::new().prefix("caravan-demo-").tempdir()?;
    let mut fleet = DemoFleet::new(scratch.path(), record.as_deref())?;
    // Unlike `out`, this shows each line as it is written.
    let story: &mut dyn Write = if json { &mut io::sink() } else { &mut io::stdout() };
    let outcome = if dashboard {
        let live = live::play(&mut fleet, path, scratch.path(), showing, json, out);
        until_interrupted(live).await.map(|()| None)
    } else {
        unless_interrupted(play(&mut fleet, path, scratch.path(), story)).await.map(Some)
    };
    fleet.stop().await;
    scratch.close().context("can't remove the demo's folder")?;

    let result = outcome?;
    if let Some(logs) = &record {
        let logs = output::path(logs);
        writeln!(story, "\nThe flight logs are in {logs}. `caravan replay` reads them.")?;
    }
    match result {
        Some(result) if json => output::json(out, &result),
        _ => Ok(()),
    }
}

/// The whole path of what is to be stored, and the name that it gets.
fn source(path: PathBuf, scratch: &Path) -> anyhow::Result<(PathBuf, Name)> {
    let source = std::path::absolute(path)?;
    let name = put::choose_name(&source, None)?;
    if source.is_dir() && scratch.canonicalize()?.starts_with(source.canonicalize()?) {
        bail!(Usage(format!(
            "the demo's own files are inside {}; choose another folder",
            output::path(&source)
        )));
    }
    Ok((source, name))
}

async fn play(
    fleet: &mut DemoFleet,
    path: Option<PathBuf>,
    scratch: &Path,
    out: &mut dyn Write,
) -> anyhow::Result<serde_json::Value> {
    let (source, name) = source(path.map_or_else(|| samples::make(scratch), Ok)?, scratch)?;

    writeln!(
        out,
        "1. Starting six agents on loopback. Five drive east together, and r6 turns away."
    )?;
    fleet.start().await?;

    writeln!(out, "\n2. Storing {name} on r1.")?;
    let origin = fleet.client("r1")?;
    let stored = upload(&origin, usual_put(Wait::Safe), &source, &name, || ()).await?;
    let (files, bytes) = (count(stored.files, "file"), size(stored.bytes));
    let (used, code) = (size(fleet.used_bytes().await?), stored.stored.code);
    writeln!(out, "{files} of {bytes} took {used} across the fleet, coded {code}.\n")?;
    let mut largest: Option<Listed> = None;
    let keep_largest = |file: Listed| {
        if largest.as_ref().is_none_or(|largest| file.size >= largest.size) {
            largest = Some(file);
        }
        Ok(())
    };
    list::each(&origin, Vec::new(), keep_largest).await?;
    let largest = largest.with_context(|| format!("{name} holds no files"))?;
    let found = locations::fetch(&origin, largest.name).await?;
    locations::show(&found, out)?;

    // The worst second loss is a rover with data shards: every read must then be decoded.
    let holders = found.holders.iter().map(|holder| holder.rover.as_str());
    let [victim, .., survivor] = Vec::from_iter(holders.filter(|&rover| rover != "r1"))[..] else {
        bail!("the file didn't spread");
    };
    writeln!(out, "\n3. Killing r1, which made the files, and {victim}, and erasing their cards.")?;
    fleet.let_logs_catch_up().await;
    fleet.destroy("r1").await?;
    fleet.destroy(victim).await?;

    writeln!(out, "\n4. Reading everything back from {survivor}.")?;
    let copy = scratch.join("copy");
    let read = get::to_path(&fleet.client(survivor)?, &name, None, &copy, &progress(true)).await?;
    ensure!(read.files == stored.files, "only {} of {files} came back", read.files);
    compare(&source, &name, &copy)?;
    writeln!(out, "Every byte is identical: {files}, {}.", size(read.size))?;
    Ok(serde_json::json!({
        "files": read.files, "size": read.size, "skipped": stored.skipped,
        "killed": ["r1", victim], "read_from": survivor, "identical": true,
    }))
}

fn compare(source: &Path, name: &Name, copy: &Path) -> anyhow::Result<()> {
    if !source.is_dir() {
        return compare_file(source, copy);
    }
    for item in walk(source, name).flatten().filter(|item| !item.name.is_folder()) {
        compare_file(&item.path, &copy.join(item.path.strip_prefix(source)?))?;
    }
    Ok(())
}

fn compare_file(original: &Path, copy: &Path) -> anyhow::Result<()> {
    let hash = |path: &Path| hash_file(&File::open(path)?);
    // A file that can't be read was reported when it was put.
    let Ok(expected) = hash(original) else { return Ok(()) };
    ensure!(hash(copy).ok() == Some(expected), "the copy of {} differs", output::path(original));
    Ok(())
}
