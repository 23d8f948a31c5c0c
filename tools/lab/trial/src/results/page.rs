//! The report: one HTML page that leads with what can be concluded.

use caravan_chart::{Axis, Plot, Series};
use caravan_cli::output::{self, count};
use caravan_policy::select::Policy;
use caravan_replay::html::{document, table};
use maud::{Markup, PreEscaped, html};

use super::figures::{Block, FIGURES, FigureUnit, TrialFigure};
use super::{Results, RoverResults};
use crate::folder::LogState;
use crate::plan_file::describe;

/// The colours are those that a chart gives its first four series.
const STYLE: &str = "
.verdict ul { margin: .3rem 0; padding-left: 1.2rem }
.verdict.plain { border-color: #0072b2; background: #eaf3f9 }
.figures { display: grid; gap: 0 2.5rem;
           grid-template-columns: repeat(auto-fill, minmax(min(100%, 26rem), 1fr)) }
.policy { display: grid; grid-template-columns: 4.5rem 1fr; align-items: center; font-size: .9rem;
          padding: .35rem 0; border-bottom: 1px solid #eee; font-variant-numeric: tabular-nums }
.policy > :not(:first-child) { grid-column: 2 }
.policy svg { height: 20px; overflow: visible; width: calc(100% - 12px); margin: 0 6px }
.policy small { color: #595959; font-size: .85rem }
.policy div { display: grid }
.policy.scale div { display: flex; justify-content: space-between }
.policy.scale { border: 0; padding: 0 }
.p0 { color: #0072b2 } .p1 { color: #d55e00 } .p2 { color: #009e73 } .p3 { color: #cc79a7 }
";

pub fn page(results: &Results) -> String {
    let (folder, plan) = (results.folder, &results.folder.plan);
    let name = folder.path.canonicalize().unwrap_or_default();
    let title = format!("Trial {}", output::path(name.file_name().unwrap_or_default().as_ref()));
    let body = html! {
        h1 { (title) }
        p.aside {
            @if let Some(scenario) = &folder.testbed { b { "Emulated on a testbed: " } (scenario) " " }
            (describe(plan))
        }
        div.verdict.plain { (conclusions(results)) }
        @if !results.caveats.is_empty() {
            div.verdict.bad { ul { @for caveat in &results.caveats { li { (caveat) } } } }
        }
        @if results.counted().next().is_some() {
            p.aside {
                "Below, a dot is one block, the upright stroke is the mean, and the band is its "
                "95% confidence interval, which is also given in brackets."
            }
            div.figures { @for figure in &FIGURES { (section(results, figure)) } }
            (block_by_block(results))
        }
        h2 { "Rovers" }
        (table(&["Rover", "Files", "Safe", "Restarts", "Log"], &Vec::from_iter(results.rovers.iter().map(rover))))
        (method(results))
    };
    document(&title, STYLE, body)
}

/// A sentence about each policy, which claims only what an interval supports.
fn conclusions(results: &Results) -> Markup {
    let base = results.base();
    let conclude = |policy| {
        let differences = FIGURES
            .iter()
            .filter_map(|figure| Some((figure, figure.difference(&results.blocks, policy, base)?)));
        let differences = Vec::from_iter(differences.filter(|(_, it)| it.bounds.is_some()));
        let side = |is_gain, word| {
            let clear =
                differences.iter().filter(|(figure, it)| figure.is_gain(*it) == Some(is_gain));
            let named = clear.map(|(figure, it)| {
                format!("{} ({})", figure.heading.to_lowercase(), figure.change(it.mean))
            });
            let named = Vec::from_iter(named).join(", ");
            (!named.is_empty()).then(|| format!("{word} in {named}"))
        };
        match Vec::from_iter(side(true, "better").into_iter().chain(side(false, "worse"))) {
            _ if differences.is_empty() => "has too few rounds to be compared".to_owned(),
            sides if sides.is_empty() => "shows no clear difference".to_owned(),
            sides => format!("is {}", sides.join(", and ")),
        }
    };
    html! {
        @if results.policies().count() == 1 {
            "Only " b { (base) } " ran, so there is nothing to compare it with."
        } @else {
            "Compared with " b { (base) } " in the same rounds, at 95% confidence:"
            ul { @for policy in results.policies().skip(1) { li { b { (policy) } " " (conclude(policy)) "." } } }
        }
    }
}

fn section(results: &Results, figure: &TrialFigure) -> Markup {
    let (blocks, base) = (&results.blocks, results.base());
    let means = Vec::from_iter(results.policies().map(|policy| figure.mean(blocks, policy)));
    let bounds = means.iter().flatten().flat_map(|it| it.bounds).flat_map(<[f64; 2]>::from);
    let values = Vec::from_iter(blocks.iter().filter_map(|it| figure.of(it)).chain(bounds));
    let (low, high) = scale(figure, &values);
    let share = |span: f64| format!("{:.1}%", 100.0 * span / (high - low));
    let x = |value: f64| share(value - low);
    html! {
        section {
            h2 { (figure.heading) }
            p.aside { (figure.about) @if figure.more_is_better { " Higher" } @else { " Lower" } " is better." }
            @for (place, (policy, mean)) in results.policies().zip(means).enumerate() {
                div.policy {
                    span { (policy) }
                    @if let Some(mean) = mean {
                        svg class={ "p" (place) } fill="currentColor" aria-hidden="true" {
                            rect y="9.5" width="100%" height="1" fill="#ddd" {}
                            @if let Some((from, to)) = mean.bounds {
                                rect x=(x(from)) y="3" width=(share(to - from)) height="14" rx="3" opacity=".25" {}
                            }
                            @for value in figure.samples(blocks, policy) {
                                circle cx=(x(value)) cy="10" r="3" opacity=".6" {}
                            }
                            line x1=(x(mean.mean)) x2=(x(mean.mean)) y2="20" stroke="#222" stroke-width="2" {}
                        }
                        div {
                            span { b { (figure.text(mean.mean)) } " " small { "(" (figure.bounds(mean)) ")" } }
                            @if let Some(it) = figure.difference(blocks, policy, base) {
                                small { (figure.change(it.mean)) " against " (base) " (" (figure.bounds(it)) ")" }
                            }
                        }
                    } @else {
                        small { "nothing was measured" }
                    }
                }
            }
            div.policy.scale { span {} div { small { "▲ " (figure.text(low)) } small { (figure.text(high)) " ▲" } } }
        }
    }
}

/// Round ends for a strip that holds `values`, one of them at the best that the figure can be.
fn scale(figure: &TrialFigure, values: &[f64]) -> (f64, f64) {
    if figure.more_is_better {
        let least = values.iter().copied().fold(0.9, f64::min);
        return ((least * 10.0).floor() / 10.0, 1.0);
    }
    let most = values.iter().copied().fold(0.1, f64::max);
    let step = 10_f64.powf(most.log10().floor()) / 2.0;
    (0.0, (most / step).ceil() * step)
}

fn block_by_block(results: &Results) -> Markup {
    let chart = |figure: &TrialFigure| {
        let (factor, unit) =
            if figure.unit == FigureUnit::Share { (100.0, "%") } else { (1.0, "Seconds") };
        let series = |policy: Policy| {
            let own = results.blocks.iter().filter(|block| block.policy == policy);
            let points =
                own.filter_map(|it| Some((f64::from(it.number + 1), factor * figure.of(it)?)));
            Series::dots(&policy.to_string(), points)
        };
        let blocks = Axis::new("Block").including(0.0).including(results.blocks.len() as f64 + 1.0);
        let plot = Plot::new(figure.heading, blocks, Axis::new(unit).including(0.0));
        results.policies().map(series).fold(plot, Plot::with).svg()
    };
    let row = |block: &Block| {
        let values =
            FIGURES.iter().map(|it| it.of(block).map_or("-".into(), |value| it.text(value)));
        let cells =
            [(block.number + 1).to_string(), block.policy.to_string(), block.files.to_string()];
        cells.into_iter().chain(values).collect()
    };
    let headings =
        ["Block", "Policy", "Files"].into_iter().chain(FIGURES.iter().map(|it| it.heading));
    html! {
        h2 { "Block by block" }
        p.aside { "A drift that all policies share is the field's doing, and not theirs." }
        div.charts { @for figure in &FIGURES[..2] { (PreEscaped(chart(figure))) } }
        details {
            summary { "Every block's figures" }
            (table(&Vec::from_iter(headings), &Vec::from_iter(results.counted().map(row))))
        }
    }
}

fn rover(rover: &RoverResults) -> Vec<String> {
    let log = match rover.log {
        LogState::Awaited => "incomplete",
        LogState::Collected => "complete",
        LogState::None => "took no part",
        LogState::Erased => "cleared",
    };
    let safe = rover.files.iter().filter(|file| file.safe).count();
    let counts = [rover.files.len(), safe, rover.restarts].map(|count| count.to_string());
    [rover.name.clone()].into_iter().chain(counts).chain([log.to_owned()]).collect()
}

fn method(results: &Results) -> Markup {
    let comparisons = FIGURES.len() * (results.policies().count() - 1);
    html! {
        h2 { "Method" }
        (table(&["Policy", "Blocks", "Files", "First tries"], &results.weight_rows()))
        p.aside {
            "All rovers follow one policy for a block, and each round has one block of each policy, "
            "with the same workload. Files in a block share their positions and their air, so each "
            "block counts as one sample. Intervals are Student's t over blocks, and for a difference "
            "over rounds. They take blocks to be independent, which holds less well where the "
            "fleet's shape outlasts a round, and they speak only for this field and workload."
        }
        p.aside {
            @if comparisons > 0 {
                "This page makes " (count(comparisons as u64, "comparison")) ", and one in twenty "
                "looks clear by chance alone. "
            }
            "The trial's id is " (results.folder.plan.id) ". "
            code { "caravan replay" } " explains each placement in its " code { "logs" } " folder."
        }
    }
}
