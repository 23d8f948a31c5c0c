//! Whether costs stay flat as files grow in number and in size.

use std::time::{Duration, Instant};

use anyhow::ensure;
use caravan_cli::block_on;
use caravan_core::{Attributes, Code, Name};
use caravan_load::generated;
use caravan_protocol::Client;
use caravan_protocol::api::Reply;

use crate::caravan::Caravan;
use crate::context::{Bench, wait_for};
use crate::data::TestData;
use crate::system::System;
use crate::usage::Resources;

const PER_FOLDER: u64 = 100;
/// How much a cost may grow and still be "about the same".
const ABOUT: f64 = 1.5;

const TRIES: usize = 9;
/// A listing takes about a millisecond, so it needs more for a steady median. Each is of another folder.
const LISTINGS: usize = 99;

struct ScaleCosts {
    ready: f64,
    list: f64,
    memory: f64,
    reconcile: f64,
}

/// Two rovers, with files of 100 bytes.
pub fn files(bench: &mut Bench) -> anyhow::Result<()> {
    let mut fleet = Caravan::start(bench, None, 2)?;
    let counts = [100_000, 1_000_000].map(|count| count / bench.shrink);
    let few = grow(&mut fleet, 0..counts[0])?;
    let many = grow(&mut fleet, counts[0]..counts[1])?;
    let mut add = |what, cost: fn(&ScaleCosts) -> f64, unit, most: Option<f64>| {
        let (few, many) = (cost(&few), cost(&many));
        let work = format!("100,000 and 1,000,000 files: {what}");
        let row = bench.table.ours(&work, format!("{few:.1} and {many:.1} {unit}"));
        match most {
            Some(most) => row.target(format!("within {most} {unit}"), few.max(many) <= most),
            None => row.target(format!("about the same: {:.2}", many / few), many <= ABOUT * few),
        }
    };
    add("start-up", |it| it.ready, "ms", Some(2000.0));
    add("ls of 100", |it| it.list, "ms", None);
    add("memory", |it| it.memory, "MiB", None);
    add("reconciling ten", |it| it.reconcile, "ms", None);
    Ok(())
}

/// Adds these files, and measures a restarted fleet.
fn grow(fleet: &mut Caravan<'_>, files: std::ops::Range<u64>) -> anyhow::Result<ScaleCosts> {
    let name = |index| format!("day/{:05}/frame-{index:07}.jpg", index / PER_FOLDER);
    let folder = |index| format!("day/{:05}/", index / PER_FOLDER);
    let (clients, last) = ([fleet.client(0)?, fleet.client(1)?], folder(files.end - 1));
    put(&clients[0], files.clone().map(name), 100)?;
    wait_for("the second rover's catalog", Duration::from_millis(200), || {
        Ok(list(&clients[1], &last)? == PER_FOLDER)
    })?;

    (0..2).for_each(|rover| fleet.switch_off(rover));
    let started = Instant::now();
    fleet.switch_on(0)?;
    ensure!(list(&clients[0], &last)? == PER_FOLDER, "files are missing after a restart");
    let ready = millis(started);
    let list_one = |at: usize| {
        let (folder, started) = (folder(files.end * at as u64 / LISTINGS as u64), Instant::now());
        ensure!(list(&clients[0], &folder)? == PER_FOLDER, "files are missing");
        Ok(millis(started))
    };
    let list_ms = median((0..LISTINGS).map(list_one).collect::<anyhow::Result<_>>()?);

    // From the moment that the second rover listens again until it lists what it has missed.
    let reconcile_once = |round| {
        let prefix = format!("news/{}/{round}/", files.end);
        fleet.switch_off(1);
        put(&clients[0], (0..10).map(|index| format!("{prefix}{index}")), 100)?;
        fleet.switch_on(1)?;
        let started = Instant::now();
        wait_for("the news", Duration::from_millis(2), || Ok(list(&clients[1], &prefix)? == 10))?;
        Ok(millis(started))
    };
    let reconcile = median((0..TRIES).map(reconcile_once).collect::<anyhow::Result<_>>()?);
    Ok(ScaleCosts {
        ready,
        list: list_ms,
        memory: Resources::of(&fleet.processes())?.peak_mib,
        reconcile,
    })
}

/// Five rovers each time. The file is made as it is sent, so that only its shards need room.
pub fn huge(bench: &mut Bench) -> anyhow::Result<()> {
    let peak = |files: TestData| {
        let fleet = Caravan::start(bench, None, 5)?;
        put(&fleet.client(0)?, ["bag".to_owned()].into_iter(), files.size)?;
        ensure!(fleet.ask(0, &["ls"])?[0]["survives"] == 2, "the file isn't safe");
        Ok(Resources::of(&fleet.processes())?.peak_mib)
    };
    let (usual, huge) =
        (peak(bench.large_file())?, peak(TestData { count: 1, size: (10 << 30) / bench.shrink })?);
    let row = bench
        .table
        .ours("100 MiB and 10 GiB: peak memory", format!("{usual:.1} and {huge:.1} MiB"));
    row.target(format!("no more: {:.2}", huge / usual), huge <= usual);
    Ok(())
}

/// Stores files of `size` bytes, as `caravan put` would if they were on a disk.
fn put(client: &Client, names: impl Iterator<Item = String>, size: u64) -> anyhow::Result<()> {
    block_on(async {
        let files = names.map(|name| Ok((Name::new(name)?, size)));
        let mut session =
            generated::upload(client, Code::DEFAULT, Attributes::default(), files).await?;
        while !matches!(session.next().await?, Reply::Stored(_)) {}
        Ok(())
    })
}

/// How many files have this prefix.
fn list(client: &Client, prefix: &str) -> anyhow::Result<u64> {
    let mut count = 0;
    block_on(async { Ok(generated::list(client, prefix.as_bytes(), |_| count += 1).await?) })?;
    Ok(count)
}

fn millis(since: Instant) -> f64 {
    since.elapsed().as_secs_f64() * 1e3
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
