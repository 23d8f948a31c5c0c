//! The balance, for people.

use std::io::{self, Write};

use caravan_cli::output;
use caravan_core::Name;
use caravan_core::balance::{Step, Workload};
use caravan_policy::balance::{Heat, Interference};
use caravan_policy::units::BytesPerSec;
use caravan_protocol::api::balance::Report;

use super::{ModelAccuracy, name};

const ROVERS: [&str; 10] =
    ["ROVER", "SERVES", "SHARE", "FAIR", "LATENCY", "CPU", "I/O WAIT", "CARD", "RADIO", "HEAT"];
const MOVES: [&str; 10] =
    ["", "FILE", "SHARD", "SIZE", "SERVES", "FROM", "TO", "CAP", "TAKES", "ADDS"];
const MODELS: [&str; 9] = [
    "",
    "MOVES",
    "CHOSEN",
    "AS USED",
    "PHYSICAL",
    "STEPWISE",
    "COMPONENTS",
    "QUADRATIC",
    "THE MEAN",
];
const FILES_SHOWN: usize = 8;

pub fn write(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let it = &report.overview;
    let (rovers, leader) =
        (output::count(it.rovers.len() as u64, "rover"), name(report, it.leader));
    writeln!(
        out,
        "Imbalance {:.3} over {rovers}, as their leader {leader} sees it.",
        it.imbalance
    )?;
    writeln!(out, "{}\n", what_happens_next(report))?;
    output::table(out, &ROVERS, &Vec::from_iter(it.rovers.iter().map(|each| rover(report, each))))?;

    let under_way = it.under_way.iter().map(|each| step(report, "under way", each));
    let moves = under_way.chain(it.next.iter().map(|each| step(report, "next", each)));
    section(out, "Moves, with their predicted time and added latency:", &MOVES, moves)?;
    let title = format!("The models' errors on moves that they hadn't seen ({} made):", it.moves);
    section(out, &title, &MODELS, ModelAccuracy::all(report).map(models))?;
    let file = |(name, heats): &(Name, [Heat; 2])| {
        [name.to_string()].into_iter().chain(heats.map(|heat| rate(heat.rate))).collect()
    };
    let title = format!("The busiest files through {}:", name(report, report.rover));
    let files = report.files.iter().take(FILES_SHOWN).map(file);
    section(out, &title, &["FILE", "READ", "WRITTEN"], files)
}

fn what_happens_next(report: &Report) -> String {
    let (it, settings) = (&report.overview, report.overview.settings);
    let threshold = settings.threshold;
    if settings.strategy.is_none() {
        "Balancing is off there.".into()
    } else if it.is_balancing {
        "Shards are being moved.".into()
    } else if !it.next.is_empty() {
        format!("Moves start within {} s if the load stays.", 2 * settings.period.as_secs())
    } else if it.rovers.iter().all(|rover| rover.load.0 == 0.0) {
        "No rover has read from another lately.".into()
    } else if it.imbalance <= threshold {
        format!("Nothing moves up to {threshold}.")
    } else if it.least_imbalance > threshold {
        let least = it.least_imbalance;
        format!(
            "The busiest shards allow no less than {least:.3}; `put --shared` suits such files."
        )
    } else {
        "No move would pay: the reads have stopped, or no busy shard that can move is read for long."
            .into()
    }
}

fn section(
    out: &mut dyn Write,
    title: &str,
    headings: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
) -> io::Result<()> {
    let rows = Vec::from_iter(rows);
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(out, "\n{title}")?;
    output::table(out, headings, &rows)
}

fn rover(report: &Report, it: &Workload) -> Vec<String> {
    let share = |of: fn(&Workload) -> f64| match report.overview.rovers.iter().map(of).sum() {
        0.0 => "-".to_owned(),
        total => format!("{:.0}%", 100.0 * of(it) / total),
    };
    let Interference { cpu, io_wait, card, radio, temperature } = it.interference;
    let mut cells = vec![
        name(report, it.rover),
        rate(it.load),
        share(|each| each.load.0),
        share(|each| each.weight),
        it.latency.map_or("-".into(), |latency| format!("{:.1} ms", 1e3 * latency.as_secs_f64())),
    ];
    // Interference is measured only while there is load.
    if it.interference != Interference::default() {
        cells.extend([cpu, io_wait, card].map(|percent| format!("{percent}%")));
        cells.push(rate(BytesPerSec(f64::from(radio) * 1024.0)));
        cells.extend((temperature > 0).then(|| format!("{temperature} °C")));
    }
    cells.resize(ROVERS.len(), "-".into());
    cells
}

fn step(report: &Report, when: &str, it: &Step) -> Vec<String> {
    let file = match report.contents.get(&it.shard.stripe.bundle) {
        None => format!("stripe {}", it.shard.stripe),
        Some((name, ..=1)) => name.to_string(),
        Some((name, files)) => format!("{name} and {} more", files - 1),
    };
    vec![
        when.into(),
        file,
        it.shard.slot.to_string(),
        output::size(it.bytes),
        rate(it.load),
        name(report, it.from),
        name(report, it.to),
        it.cap.map_or("none".into(), |cap| format!("{} Mbit/s", cap.mbps() as f32)),
        format!("{:.1} s", it.prediction.time),
        format!("{:.1} ms", 1e3 * it.prediction.impact),
    ]
}

fn models(set: ModelAccuracy) -> Vec<String> {
    let (what, unit) = if set.is_time { ("time", "%") } else { ("impact", " ms") };
    let (it, place) = (set.accuracy, if set.across { "between groups" } else { "in the group" });
    let errors = [it.errors.used].into_iter().chain(it.errors.each).chain([it.errors.mean]);
    let errors = errors.map(|error| format!("{:.1}{unit}", set.scaled(error)));
    let labels = [format!("{what} {place}"), it.moves.to_string(), it.chosen.to_string()];
    labels.into_iter().chain(errors).collect()
}

fn rate(rate: BytesPerSec) -> String {
    format!("{}/s", output::size(rate.0 as u64))
}
