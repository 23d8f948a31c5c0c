//! The work that both sides do, timed until the data outlives the loss of any two rovers.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::caravan::Caravan;
use crate::context::{Bench, wait_for};
use crate::data::TestData;
use crate::radio::{BYTES_PER_SEC, Medium, ShapedLan};
use crate::syncthing::Syncthing;
use crate::system::System;
use crate::usage::{MIB, Resources};

/// How long each fleet is left after it has met. Rovers that have only just met wait for more of
/// them before they settle for a narrower code.
const SETTLE: Duration = Duration::from_secs(2);
const OUTAGE: Duration = Duration::from_secs(30);
/// How long a fleet is left to save what it has learned, and then how long it is watched at rest.
const REST: (Duration, Duration) = (Duration::from_secs(25), Duration::from_secs(30));
/// At 3+2 the origin sends four shards of a third each, and TCP carries 1448 bytes in a frame of 1514.
const LEAST_SENT: f64 = 4.0 / 3.0 * 1514.0 / 1448.0;

#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    /// On the air.
    bytes: f64,
    usage: Resources,
}

pub fn large(bench: &mut Bench) -> anyhow::Result<()> {
    let files = bench.large_file();
    let (costs, table) = (store_both(bench, 5, Medium::Own, files)?, &mut bench.table);
    let sent = costs.map(|it| it.bytes / files.bytes());
    table
        .both("100 MiB: bytes on air per byte", sent, 3, "")
        .target("at most 1.45", sent[0] <= 1.45);
    let (seconds, limit) = (costs.map(|it| it.seconds), LEAST_SENT * files.bytes() / BYTES_PER_SEC);
    let target = format!("at most 1.10 of {limit:.1} s: {:.2}", seconds[0] / limit);
    table.both("100 MiB: time", seconds, 1, "s").target(target, seconds[0] <= 1.1 * limit);
    let peak = costs.map(|it| it.usage.peak_mib);
    table.both("100 MiB: peak memory", peak, 0, "MiB").target("under 48 MiB", peak[0] < 48.0);
    Ok(())
}

pub fn shared(bench: &mut Bench) -> anyhow::Result<()> {
    let seconds = store_both(bench, 5, Medium::Shared, bench.large_file())?.map(|it| it.seconds);
    let gain = seconds[1] / seconds[0];
    let row = bench.table.both("100 MiB, shared channel: time", seconds, 1, "s");
    row.target(format!("1.35 times as fast: {gain:.2}"), gain >= 1.35);
    Ok(())
}

pub fn three(bench: &mut Bench) -> anyhow::Result<()> {
    let files = bench.large_file();
    for (channel, name) in
        [(Medium::Own, "100 MiB, three rovers"), (Medium::Shared, "The same, shared channel")]
    {
        let costs = store_both(bench, 3, channel, files)?;
        let sent = costs.map(|it| it.bytes / files.bytes());
        bench.table.both(&format!("{name}: bytes on air per byte"), sent, 3, "");
        bench.table.both(&format!("{name}: time"), costs.map(|it| it.seconds), 1, "s");
    }
    Ok(())
}

pub fn small(bench: &mut Bench) -> anyhow::Result<()> {
    let costs = store_both(bench, 5, Medium::Own, bench.small_files())?;
    let (seconds, cpu) = (costs.map(|it| it.seconds), costs.map(|it| it.usage.cpu_seconds));
    let (gain, share) = (seconds[1] / seconds[0], cpu[0] / cpu[1]);
    let row = bench.table.both("5,000 files of 4 KiB: time", seconds, 1, "s");
    row.target(format!("5 times as fast: {gain:.1}"), gain >= 5.0);
    let row = bench.table.both("5,000 files: CPU of all rovers", cpu, 1, "s");
    row.target(format!("a tenth: {share:.3}"), share <= 0.1);
    let peak = costs.map(|it| it.usage.peak_mib);
    let row = bench.table.both("5,000 files: peak memory", peak, 0, "MiB");
    row.target("under 48 MiB", peak[0] < 48.0);
    Ok(())
}

/// The outage is timed against the same put without one, and starts once half the file's size is on the air.
pub fn outage(bench: &mut Bench) -> anyhow::Result<()> {
    let (files, outage) = (bench.large_file(), OUTAGE / bench.shrink as u32);
    let baseline = store_both(bench, 5, Medium::Own, files)?;
    let with_outage = both(bench, 5, Medium::Own, |radio, fleet| {
        let start = radio.bytes_sent()? + files.bytes() / 2.0;
        thread::scope(|scope| {
            let jammer = scope.spawn(|| {
                wait_for("the put to get going", Duration::from_millis(20), || {
                    Ok(radio.bytes_sent()? > start)
                })?;
                radio.jam()?;
                sleep(outage);
                radio.clear()
            });
            let cost = store(radio, fleet, files)?;
            jammer.join().expect("the jammer doesn't panic").map(|()| cost)
        })
    })?;
    let delay = [0, 1]
        .map(|side| with_outage[side].seconds - baseline[side].seconds - outage.as_secs_f64());
    let resent = [0, 1].map(|side| (with_outage[side].bytes - baseline[side].bytes) / MIB);
    let table = &mut bench.table;
    table.both("30 s outage: further delay", delay, 1, "s").target("under 2 s", delay[0] < 2.0);
    table.both("30 s outage: sent again", resent, 1, "MiB").target("under 2 MiB", resent[0] < 2.0);
    Ok(())
}

/// Each side has stored some files first, so this is the rest between two recordings.
pub fn rest(bench: &mut Bench) -> anyhow::Result<()> {
    let files = TestData { count: 10, size: (1 << 20) / bench.shrink };
    let [settled, watched] = [REST.0, REST.1].map(|span| span / bench.shrink as u32);
    let costs = both(bench, 5, Medium::Own, |radio, fleet| {
        files.write(&fleet.inbox())?;
        fleet.store(files)?;
        sleep(settled);
        let Cost { seconds, bytes, usage } = measure(radio, fleet, || {
            sleep(watched);
            Ok(())
        })?;
        let each = seconds * fleet.processes().len() as f64;
        Ok([usage.memory_mib, 100.0 * usage.cpu_seconds / each, bytes / each, usage.written])
    })?;
    let [memory, cpu, air, written] = std::array::from_fn(|at| costs.map(|side| side[at]));
    let table = &mut bench.table;
    table.both("At rest: memory", memory, 1, "MiB").target("under 12 MiB", memory[0] < 12.0);
    table.both("At rest: share of a core", cpu, 2, "%").target("under 0.5 %", cpu[0] < 0.5);
    table
        .both("At rest: on air, each rover", air, 0, "B/s")
        .target("under 300 B/s", air[0] < 300.0);
    table.both("At rest: written to cards", written, 0, "B").target("none", written[0] == 0.0);
    Ok(())
}

/// Runs `work` on a new fleet of each kind, Caravan first.
fn both<T>(
    bench: &Bench,
    rovers: usize,
    channel: Medium,
    work: impl Fn(&ShapedLan, &mut dyn System) -> anyhow::Result<T>,
) -> anyhow::Result<[T; 2]> {
    let radio = ShapedLan::new(rovers, channel)?;
    let settle_and_work = |radio: &ShapedLan, fleet: &mut dyn System| {
        sleep(SETTLE);
        work(radio, fleet)
    };
    let ours = settle_and_work(&radio, &mut Caravan::start(bench, Some(&radio), rovers)?)?;
    drop(radio);
    let radio = ShapedLan::new(rovers, channel)?;
    let theirs = settle_and_work(&radio, &mut Syncthing::start(bench, &radio)?)?;
    Ok([ours, theirs])
}

fn store_both(
    bench: &Bench,
    rovers: usize,
    channel: Medium,
    files: TestData,
) -> anyhow::Result<[Cost; 2]> {
    both(bench, rovers, channel, |radio, fleet| store(radio, fleet, files))
}

fn store(radio: &ShapedLan, fleet: &mut dyn System, files: TestData) -> anyhow::Result<Cost> {
    files.write(&fleet.inbox())?;
    let cost = measure(radio, fleet, || fleet.store(files))?;
    fleet.check(files)?;
    Ok(cost)
}

/// The CPU includes that of the programs that `work` runs, which is Caravan's host tool.
fn measure(
    radio: &ShapedLan,
    fleet: &dyn System,
    work: impl FnOnce() -> anyhow::Result<()>,
) -> anyhow::Result<Cost> {
    let look =
        || anyhow::Ok((radio.bytes_sent()?, Resources::of(&fleet.processes())?.with_helpers()?));
    let ((sent, used), started) = (look()?, Instant::now());
    work()?;
    let (seconds, (bytes, usage)) = (started.elapsed().as_secs_f64(), look()?);
    Ok(Cost { seconds, bytes: bytes - sent, usage: usage.since(used) })
}
