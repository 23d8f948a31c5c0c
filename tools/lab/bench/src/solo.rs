//! Caravan's own costs: reading, the card, and CPU.

use std::fs;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::ensure;
use caravan_netns::Process;

use crate::caravan::Caravan;
use crate::context::{Bench, wait_for};
use crate::data::{self, TestData};
use crate::radio::{BYTES_PER_SEC, Medium, ShapedLan};
use crate::system::System;
use crate::usage::Resources;

/// Long enough for the whole copies to be dropped, and for the index to be synced.
const SETTLE_AFTER_PUT: Duration = Duration::from_secs(7);

/// The reader joins after the put, so all of the file has to cross the one channel.
pub fn get(bench: &mut Bench) -> anyhow::Result<()> {
    let (radio, files) = (ShapedLan::new(6, Medium::Shared)?, bench.large_file());
    let mut fleet = Caravan::start(bench, Some(&radio), 5)?;
    files.write(&fleet.inbox())?;
    fleet.store(files)?;
    fleet.switch_on(5)?;
    for (name, gone) in [("get: share of the channel", 0), ("get, two rovers gone", 2)] {
        // The origin holds parity, so these leave as much as possible to be decoded.
        (1..=gone).for_each(|rover| fleet.switch_off(rover));
        fleet.meet()?;
        wait_for("the reader's catalog", Duration::from_millis(100), || {
            Ok(fleet.ask(5, &["ls"])?[0]["survives"] == 2)
        })?;
        let (started, copy) = (Instant::now(), format!("copy{gone}"));
        fleet.ask(5, &["get", "files", &copy])?;
        let share = 100.0 * files.bytes() / started.elapsed().as_secs_f64() / BYTES_PER_SEC;
        files.check(&fleet.path(&copy))?;
        bench.table.ours(name, format!("{share:.1} %")).target("90 %", share >= 90.0);
    }
    Ok(())
}

pub fn card(bench: &mut Bench) -> anyhow::Result<()> {
    let (fleet, files) = (Caravan::start(bench, None, 5)?, bench.small_files());
    files.write(&fleet.inbox())?;
    let processes = fleet.processes();
    let log = |process| fleet.path(&format!("syncs-{process}"));
    let trace = |process: &u32| {
        let mut strace = Command::new("strace");
        strace.args(["-f", "-qq", "-e", "trace=fsync,fdatasync,syncfs,sync"]);
        strace.args(["-e", "signal=none", "-o"]).arg(log(*process));
        let tracer =
            Process::start(strace.args(["-p", &process.to_string()]).stdin(Stdio::null()))?;
        wait_for("strace to attach", Duration::from_millis(20), || {
            Ok(!fs::read_to_string(format!("/proc/{process}/status"))?.contains("TracerPid:\t0\n"))
        })?;
        anyhow::Ok(tracer)
    };
    let tracers: Vec<_> = processes.iter().map(trace).collect::<Result<_, _>>()?;
    let before = Resources::of(&processes)?;
    fleet.store(files)?;
    sleep(SETTLE_AFTER_PUT);
    let written = Resources::of(&processes)?.since(before).written;
    drop(tracers);

    let is_sync = |line: &&str| line.contains("sync(") || line.contains("syncfs(");
    let count = |&it: &u32| Ok(fs::read_to_string(log(it))?.lines().filter(is_sync).count());
    let syncs: Vec<_> = processes.iter().map(count).collect::<anyhow::Result<_>>()?;
    ensure!(!syncs.contains(&0), "strace saw no sync");
    let per_hundred = |syncs: &usize| *syncs as f64 * 100.0 / files.count as f64;
    let (origin, others) =
        (per_hundred(&syncs[0]), syncs[1..].iter().map(per_hundred).fold(0.0, f64::max));
    for (card, syncs) in [("the origin's card", origin), ("another's", others)] {
        let work = format!("5,000 files: syncs per hundred, {card}");
        bench.table.ours(&work, format!("{syncs:.2}")).target("at most 1", syncs <= 1.0);
    }
    let stored = (0..5).map(|rover| data::size(&fleet.path(&format!("r{rover}/shards"))));
    let ratio = written / stored.sum::<Result<u64, _>>()? as f64;
    let row = bench.table.ours("5,000 files: written per byte stored", format!("{ratio:.2}"));
    row.target("at most 2", ratio <= 2.0);
    Ok(())
}

pub fn cpu(bench: &mut Bench) -> anyhow::Result<()> {
    let (mut fleet, files) =
        (Caravan::start(bench, None, 5)?, TestData { count: 1, size: (1 << 30) / bench.shrink });
    files.write(&fleet.inbox())?;
    let (before, started) = (Resources::of(&fleet.processes())?, Instant::now());
    fleet.store(files)?;
    let (seconds, spent) =
        (started.elapsed().as_secs_f64(), Resources::of(&fleet.processes())?.since(before));
    let per_gib = spent.cpu_seconds * bench.shrink as f64;
    let figure = format!("{per_gib:.1} s, in {seconds:.1} s");
    let row = bench.table.ours("1 GiB on loopback: CPU of five agents", figure);
    row.target("at most 5 s", per_gib <= 5.0);
    fleet.check(files)
}
