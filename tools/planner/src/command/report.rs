//! A plan as text and as JSON.

use std::io::{self, BufWriter, Write};
use std::num::NonZeroUsize;

use caravan_cli::output;
use clap::ValueEnum;
use serde::Serialize;
use serde_json::{Number, Value, json};

use crate::{NoPlan, Plan, Problem, Schedule, Step, Strategy, Timing};

pub struct PlanReport<'a> {
    pub problem: &'a Problem,
    pub strategy: Strategy,
    pub plan: Plan,
    /// With each site's limit on transfers.
    pub schedule: Option<(Schedule, NonZeroUsize)>,
}

/// All but the steps.
#[derive(Serialize)]
pub struct PlanSummary {
    pub strategy: String,
    pub cost: Number,
    pub bound: Number,
    /// Cost over bound; null if only the bound is zero.
    pub ratio: Option<f64>,
    optimal: bool,
    pub transfers: usize,
    pub hops: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<ScheduleSummary>,
}

#[derive(Serialize)]
pub struct ScheduleSummary {
    transfers_per_site: NonZeroUsize,
    pub duration: Number,
    busiest_site_time: Number,
}

#[derive(Serialize)]
struct StepJson<'a> {
    #[serde(flatten)]
    step: NamedStep<'a>,
    #[serde(flatten)]
    when: Option<TimingJson<'a>>,
}

#[derive(Serialize)]
#[serde(tag = "op", rename_all = "lowercase")]
enum NamedStep<'a> {
    Copy { object: &'a str, from: &'a str, to: &'a str },
    Delete { object: &'a str, site: &'a str },
}

#[derive(Serialize)]
struct TimingJson<'a> {
    start: Number,
    end: Number,
    after: &'a [usize],
}

pub fn name(strategy: Strategy) -> String {
    strategy.to_possible_value().expect("every strategy has a name").get_name().to_owned()
}

/// Sizes, costs and times in the file's own unit. A whole number is written without a point.
fn number(problem: &Problem, value: f64) -> Number {
    match problem.unit.undo(value) {
        whole if whole.fract() == 0.0 && whole < 1e15 => Number::from(whole as u64),
        other => Number::from_f64(other).expect("sizes and costs are bounded"),
    }
}

/// To ten figures, which hides the rounding in a long sum.
pub fn short(number: &Number) -> String {
    let rounded = number.as_f64().filter(|_| number.is_f64()).map(|it| format!("{it:.9e}"));
    let rounded = rounded.and_then(|text| text.parse::<f64>().ok());
    rounded.map_or(number.to_string(), |it| format!("{it:?}").trim_end_matches(".0").to_owned())
}

pub fn failure(problem: &Problem, strategy: Strategy, no_plan: &NoPlan) -> Value {
    let site = |site: usize| &problem.sites[site].name;
    let room = no_plan.room.iter();
    let room =
        room.map(|it| json!({"site": site(it.site), "more": number(problem, it.more as f64)}));
    json!({
        "strategy": name(strategy),
        "verdict": no_plan.verdict.to_string(),
        "blocked": Vec::from_iter(no_plan.blocked.iter().map(|&it| site(it))),
        "room": Vec::from_iter(room),
        "explanation": no_plan.to_string(),
    })
}

impl PlanReport<'_> {
    pub fn summary(&self) -> PlanSummary {
        let Plan { cost, bound, optimal, transfers, hops, .. } = self.plan;
        let problem = self.problem;
        let schedule = self.schedule.as_ref().map(|(schedule, limit)| ScheduleSummary {
            transfers_per_site: *limit,
            duration: number(problem, schedule.duration),
            busiest_site_time: number(problem, schedule.busiest),
        });
        let ratio = if cost == bound { Some(1.0) } else { (bound > 0.0).then(|| cost / bound) };
        let (strategy, cost, bound) =
            (name(self.strategy), number(problem, cost), number(problem, bound));
        PlanSummary { strategy, cost, bound, ratio, optimal, transfers, hops, schedule }
    }

    fn steps(&self) -> impl Iterator<Item = (Step, Option<&Timing>)> {
        let timing = |at: usize| self.schedule.as_ref().map(|(schedule, _)| &schedule.steps[at]);
        self.plan.steps.iter().enumerate().map(move |(at, &step)| (step, timing(at)))
    }

    /// One step to a line, written as it goes, since there may be millions.
    pub fn json(&self, out: &mut dyn Write) -> io::Result<()> {
        let (mut out, problem) = (BufWriter::new(out), self.problem);
        let summary = serde_json::to_string(&self.summary())?;
        write!(out, "{},\"steps\":[", &summary[..summary.len() - "}".len()])?;
        for (at, (step, timing)) in self.steps().enumerate() {
            let site = |site: usize| &*problem.sites[site].name;
            let object = &problem.objects[step.object()].name;
            let step = match step {
                Step::Copy { from, to, .. } => {
                    NamedStep::Copy { object, from: site(from), to: site(to) }
                }
                Step::Delete { site: on, .. } => NamedStep::Delete { object, site: site(on) },
            };
            let when = timing.map(|Timing { after, start, end }| TimingJson {
                start: number(problem, *start),
                end: number(problem, *end),
                after,
            });
            out.write_all(if at == 0 { b"\n  " } else { b",\n  " })?;
            serde_json::to_writer(&mut out, &StepJson { step, when })?;
        }
        writeln!(out, "\n]}}")?;
        out.flush()
    }

    pub fn text(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.plan.steps.is_empty() {
            return writeln!(out, "Nothing to do: every object is where it should be.");
        }
        let problem = self.problem;
        let figure = |value| short(&number(problem, value));
        let row = |(at, (step, timing)): (usize, (Step, Option<&Timing>))| {
            let (object, site) = (problem.object_name(step.object()), |it| problem.site_name(it));
            let action = match step {
                Step::Copy { from, to, .. } => {
                    format!("copy {object} from {} to {}", site(from), site(to))
                }
                Step::Delete { site: on, .. } => format!("delete {object} on {}", site(on)),
            };
            let mut row = vec![at.to_string(), action, figure(step.cost(problem))];
            if let Some(Timing { after, start, end }) = timing {
                let after: Vec<_> = after.iter().map(usize::to_string).collect();
                row.extend([figure(*start), figure(*end), after.join(" ")]);
            }
            row
        };
        let rows: Vec<_> = self.steps().enumerate().map(row).collect();
        let headings = ["STEP", "ACTION", "COST", "START", "END", "AFTER"];
        output::table(out, &headings[..rows[0].len()], &rows)?;
        self.summary().sentences(out)
    }
}

impl PlanSummary {
    /// How far the cost is above the bound, in percent.
    pub fn excess(&self) -> Option<f64> {
        self.ratio.map(|ratio| (ratio - 1.0) * 100.0)
    }

    fn sentences(&self, out: &mut dyn Write) -> io::Result<()> {
        let (cost, bound) = (short(&self.cost), short(&self.bound));
        let transfers = output::count(self.transfers as u64, "transfer");
        let hops = output::count(self.hops as u64, "hop");
        let distance = match self.excess() {
            Some(0.0) => "which is the lower bound".to_owned(),
            Some(excess) => format!("{excess:.2}% above the lower bound of {bound}"),
            None => format!("against a lower bound of {bound}"),
        };
        writeln!(out, "\nCost {cost}, {distance}: {transfers} over {hops}.")?;
        if self.optimal {
            writeln!(out, "No plan is cheaper.")?;
        }
        let Some(schedule) = &self.schedule else { return Ok(()) };
        writeln!(
            out,
            "With {} at a time on each site it takes {}; the busiest site's own take {}.",
            output::count(schedule.transfers_per_site.get() as u64, "transfer"),
            short(&schedule.duration),
            short(&schedule.busiest_site_time),
        )
    }
}
