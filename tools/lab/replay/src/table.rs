//! Puts findings into words and tables, once for both the terminal and the report.

use caravan_cli::output::{self, LabelledRow, count, or_dash, percent, printable, size};

use crate::findings::{
    BundleFiles, ChangedChoice, Comparison, Explanation, Findings, Heading, ModelErrors, RatedPeer,
    RoverSummary,
};

/// More changed placements than this are left to `--json`.
const MAX_CHANGES: usize = 20;

pub fn mbps(mbps: Option<f64>) -> String {
    or_dash(mbps, |mbps| format!("{mbps:.1} Mbit/s"))
}

pub fn conclusion(findings: &Findings) -> String {
    let steps: u64 = findings.rovers.iter().map(|rover| rover.steps).sum();
    let confirmed: u64 = findings.rovers.iter().map(|rover| rover.confirmed_steps).sum();
    let (all, placements) = (count(steps, "step"), count(findings.placements, "placement"));
    if findings.confirmed {
        format!("Every decision came out the same: {all}, with {placements}.")
    } else if confirmed == steps {
        format!("What could be read came out the same: {all}, with {placements}.")
    } else {
        format!("Only {confirmed} of {all} were confirmed.")
    }
}

pub fn rovers(findings: &Findings) -> Vec<LabelledRow> {
    let row = |rover: &RoverSummary| {
        let placements = match rover.placements {
            None => "none".to_owned(),
            Some((first, last)) if first == last => format!("no. {first}"),
            Some((first, last)) => format!("no. {first} to {last}"),
        };
        vec![
            ("Rover", rover.name.clone()),
            ("Files", rover.files.to_string()),
            ("Recorded", output::seconds(rover.seconds)),
            ("Steps confirmed", format!("{} of {}", rover.confirmed_steps, rover.steps)),
            ("Placements", placements),
            ("Shards sent", rover.shards_sent.to_string()),
            ("Failed", rover.transfers_failed.to_string()),
        ]
    };
    findings.rovers.iter().map(row).collect()
}

fn subject(heading: &Heading) -> String {
    let files = match &heading.files {
        None => format!("bundle {}", printable(&heading.bundle)),
        Some(BundleFiles { first, count: 1 }) => first.clone(),
        Some(BundleFiles { first, count }) => format!("{first} and {} more", count - 1),
    };
    format!("stripe {} of {files}", u64::from(heading.stripe) + 1)
}

pub fn title(heading: &Heading) -> String {
    let Heading { number, rover, seconds, .. } = heading;
    format!("Placement {number}, by {rover} at {seconds:.1} s: {}", subject(heading))
}

pub fn terms(placed: &Explanation) -> String {
    let Explanation { code, policy, model, .. } = placed;
    let size = size(placed.shard_bytes);
    printable(&format!("Coded {code} in shards of {size}, by policy {policy} with model {model}."))
}

pub fn candidates(placed: &Explanation) -> Vec<LabelledRow> {
    // The column of groups is wide, so it appears only where they made a difference.
    let weight = |it: &RatedPeer| (it.candidate.group_holds, it.candidate.group_weight);
    let groups_differ = placed.candidates.windows(2).any(|it| weight(&it[0]) != weight(&it[1]));
    let row = |rated: &RatedPeer| {
        let it = &rated.candidate;
        let outcome = match &rated.outcome {
            None if it.shard.is_none() => "-".to_owned(),
            None => "not in the log".to_owned(),
            Some(transfer) => {
                let otherwise = if transfer.stored { "stored" } else { "no longer needed" };
                let took = transfer.seconds.map(|seconds| format!(" after {seconds:.2} s"));
                printable(transfer.failure.as_deref().unwrap_or(otherwise))
                    + &took.unwrap_or_default()
            }
        };
        let (group, holds, weight) = (printable(&it.group), it.group_holds, it.group_weight);
        let mut row = vec![
            ("Rover", rated.name.clone()),
            ("Score", format!("{:.3}{}", it.score, if it.incumbent { "*" } else { "" })),
            ("Given", printable(it.shard.as_deref().unwrap_or("passed over"))),
            ("Group", format!("{group:.6}: holds {holds}, weight {weight:.2}")),
            ("Free", size(it.free_bytes)),
            ("Battery", percent(it.battery)),
            ("Distance", or_dash(it.distance_metres, |metres| format!("{metres:.0} m"))),
            ("Breaks in", or_dash(it.breaks_in_seconds, |seconds| format!("{seconds:.0} s"))),
            ("Chance", percent(it.chance)),
            ("Forecast", mbps(Some(it.forecast_mbps))),
            ("Measured", mbps(rated.measured_mbps)),
            ("Outcome", outcome),
        ];
        if !groups_differ {
            row.remove(3);
        }
        row
    };
    placed.candidates.iter().map(row).collect()
}

/// The footnote to [`candidates`], if any of these needs it.
pub fn footnote(placements: &[Explanation]) -> Option<&'static str> {
    let is_marked =
        placements.iter().flat_map(|it| &it.candidates).any(|it| it.candidate.incumbent);
    is_marked
        .then_some("* It had a shard of the file's previous stripe, which policy caravan favours.")
}

/// A sentence, and the placements that it speaks of.
pub fn changes(comparison: &Comparison) -> (String, Vec<LabelledRow>) {
    let Comparison { policy, model, compared, different, .. } = comparison;
    let policy = policy.as_ref().map(|policy| format!("policy {policy} and ")).unwrap_or_default();
    let (number, all) = (different.len(), count(*compared, "confirmed placement"));
    let mut sentence = format!("With {policy}model {model}, {number} of {all} would differ.");
    if number > MAX_CHANGES {
        sentence += &format!(" These are the first {MAX_CHANGES}; --json lists them all.");
    }
    let row = |change: &ChangedChoice| {
        let list =
            |names: &[String]| or_dash((!names.is_empty()).then_some(names), |it| it.join(", "));
        vec![
            ("No.", change.heading.number.to_string()),
            ("By", change.heading.rover.clone()),
            ("At", format!("{:.1} s", change.heading.seconds)),
            ("Would choose", list(&change.instead)),
            ("In place of", list(&change.dropped)),
            ("Which failed", list(&change.failed)),
            ("For", subject(&change.heading)),
        ]
    };
    (sentence, different.iter().take(MAX_CHANGES).map(row).collect())
}

/// A sentence, and each model's score.
pub fn scores(comparison: &Comparison) -> (String, Vec<LabelledRow>) {
    let (rates, shards) = comparison.models.first().map_or((0, 0), |it| (it.forecasts, it.shards));
    let sentence = format!(
        "Of each model's forecasts at those placements, the log can check {} and {}:",
        count(rates, "rate"),
        count(shards, "chance")
    );
    let row = |score: &ModelErrors| {
        vec![
            ("Model", score.model.to_string()),
            ("Mean error", mbps(score.error_mbps.get())),
            ("Bias", or_dash(score.bias_mbps.get(), |bias| format!("{bias:+.1} Mbit/s"))),
            ("Stated chance", or_dash(score.chance.get(), percent)),
            ("Arrived", or_dash(score.arrived.get(), percent)),
            ("Brier error", or_dash(score.brier.get(), |brier| format!("{brier:.3}"))),
        ]
    };
    (sentence, comparison.models.iter().map(row).collect())
}
