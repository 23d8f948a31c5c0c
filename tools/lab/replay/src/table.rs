//! Puts findings into words and tables, once for both the terminal and the report.

use caravan_cli::output::{self, count, or_dash, percent, printable, size};

use crate::findings::{
    BundleFiles, ChangedChoice, Comparison, Explanation, Findings, Heading, ModelErrors, RatedPeer,
    RoverSummary,
};

/// More changed placements than this are left to `--json`.
const MAX_CHANGES: usize = 20;

pub struct TextTable {
    pub headings: Vec<&'static str>,
    pub rows: Vec<Vec<String>>,
}

impl TextTable {
    pub fn new<const N: usize>(
        headings: [&'static str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) -> Self {
        Self { headings: headings.into(), rows: rows.map(Into::into).collect() }
    }
}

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

pub fn rovers(findings: &Findings) -> TextTable {
    let row = |rover: &RoverSummary| {
        [
            rover.name.clone(),
            rover.files.to_string(),
            output::seconds(rover.seconds),
            format!("{} of {}", rover.confirmed_steps, rover.steps),
            match rover.placements {
                None => "none".to_owned(),
                Some((first, last)) if first == last => format!("no. {first}"),
                Some((first, last)) => format!("no. {first} to {last}"),
            },
            rover.shards_sent.to_string(),
            rover.transfers_failed.to_string(),
        ]
    };
    let headings =
        ["Rover", "Files", "Recorded", "Steps confirmed", "Placements", "Shards sent", "Failed"];
    TextTable::new(headings, findings.rovers.iter().map(row))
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

pub fn candidates(placed: &Explanation) -> TextTable {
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
        [
            rated.name.clone(),
            format!("{:.3}{}", it.score, if it.incumbent { "*" } else { "" }),
            printable(it.shard.as_deref().unwrap_or("passed over")),
            size(it.free_bytes),
            percent(it.battery),
            or_dash(it.distance_metres, |metres| format!("{metres:.0} m")),
            or_dash(it.breaks_in_seconds, |seconds| format!("{seconds:.0} s")),
            percent(it.chance),
            mbps(Some(it.forecast_mbps)),
            mbps(rated.measured_mbps),
            outcome,
        ]
    };
    let headings = [
        "Rover",
        "Score",
        "Given",
        "Free",
        "Battery",
        "Distance",
        "Breaks in",
        "Chance",
        "Forecast",
        "Measured",
        "Outcome",
    ];
    let mut table = TextTable::new(headings, placed.candidates.iter().map(row));
    let candidates = || placed.candidates.iter().map(|rated| &rated.candidate);
    // The column is wide, so it appears only where groups made a difference.
    let groups: Vec<_> = candidates().map(|it| (it.group_holds, it.group_weight)).collect();
    if groups.windows(2).any(|pair| pair[0] != pair[1]) {
        table.headings.insert(3, "Group");
        for (row, it) in table.rows.iter_mut().zip(candidates()) {
            let (group, weight) = (printable(&it.group), it.group_weight);
            row.insert(3, format!("{group:.6}: holds {}, weight {weight:.2}", it.group_holds));
        }
    }
    table
}

/// The footnote to [`candidates`], if any of these needs it.
pub fn footnote(placements: &[Explanation]) -> Option<&'static str> {
    let is_marked =
        placements.iter().flat_map(|it| &it.candidates).any(|it| it.candidate.incumbent);
    is_marked
        .then_some("* It had a shard of the file's previous stripe, which policy caravan favours.")
}

/// A sentence, and the placements that it speaks of.
pub fn changes(comparison: &Comparison) -> (String, TextTable) {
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
        [
            change.heading.number.to_string(),
            change.heading.rover.clone(),
            format!("{:.1} s", change.heading.seconds),
            list(&change.instead),
            list(&change.dropped),
            list(&change.failed),
            subject(&change.heading),
        ]
    };
    let headings = ["No.", "By", "At", "Would choose", "In place of", "Which failed", "For"];
    (sentence, TextTable::new(headings, different.iter().take(MAX_CHANGES).map(row)))
}

/// A sentence, and each model's score.
pub fn scores(comparison: &Comparison) -> (String, TextTable) {
    let (rates, shards) = comparison.models.first().map_or((0, 0), |it| (it.forecasts, it.shards));
    let sentence = format!(
        "Of each model's forecasts at those placements, the log can check {} and {}:",
        count(rates, "rate"),
        count(shards, "chance")
    );
    let row = |score: &ModelErrors| {
        [
            score.model.to_string(),
            mbps(score.error_mbps.get()),
            or_dash(score.bias_mbps.get(), |bias| format!("{bias:+.1} Mbit/s")),
            or_dash(score.chance.get(), percent),
            or_dash(score.arrived.get(), percent),
            or_dash(score.brier.get(), |brier| format!("{brier:.3}")),
        ]
    };
    let headings = ["Model", "Mean error", "Bias", "Stated chance", "Arrived", "Brier error"];
    (sentence, TextTable::new(headings, comparison.models.iter().map(row)))
}
