//! `--report`: one HTML page that needs no network and runs no script.

mod charts;
mod clocks;
mod data;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use caravan_cli::output::{self, LabelledRow, count, printable, size};
use maud::{Markup, PreEscaped, html};

use self::charts::{Charts, LinkHistory};
use self::clocks::Timeline;
pub use self::data::ReportData;
use self::data::SAMPLES;
use crate::findings::{Findings, RunningMean};
use crate::html;
use crate::table;

/// Fifty rovers have 2,450 links. The page has rows for this many, and charts for that many.
const MAX_LINKS: usize = 100;
const MAX_LINK_CHARTS: usize = 24;

pub fn page(findings: &Findings, data: &ReportData) -> String {
    let timeline = clocks::line_up(&data.runs);
    let charts = Charts::new(&data.runs, &timeline, &findings.names);
    let rovers = count(findings.rovers.len() as u64, "rover");
    let body = html! {
        h1 { "Flight report" }
        p.aside {
            (rovers) " over " (output::seconds(timeline.length)) ". " (clock_note(&timeline, data))
        }
        p.verdict.bad[!findings.confirmed] { (table::conclusion(findings)) }
        (rows(table::rovers(findings)))
        (problems(findings))
        (tracks(&charts))
        (transfers(&charts))
        (comparison(findings))
        (placements(findings, data))
    };
    html::document("Caravan flight report", "", body)
}

fn clock_note(timeline: &Timeline, data: &ReportData) -> String {
    let sentences = [
        (data.runs.len() > 1, "Runs that heard each other are lined up by their heartbeats."),
        (timeline.by_wall_clock, "Some that didn't are placed by their wall clocks."),
        (
            timeline.end_to_end,
            "Some whose clocks are far off, or far apart, are shown one after another.",
        ),
    ];
    Vec::from_iter(sentences.into_iter().filter_map(|(is_so, text)| is_so.then_some(text)))
        .join(" ")
}

fn problems(findings: &Findings) -> Markup {
    let unreadable = findings.unreadable.iter().map(|file| &file.message);
    let warnings: Vec<_> =
        unreadable.chain(findings.logs.iter().flat_map(|it| &it.warnings)).collect();
    html! {
        @if !warnings.is_empty() {
            details open[!findings.confirmed] {
                summary { (count(warnings.len() as u64, "warning")) " about the files" }
                ul.aside { @for warning in warnings { li { (warning) } } }
                @for file in &findings.logs {
                    @if let Some(it) = &file.difference {
                        p { "The first difference in " (file.path) ":" }
                        pre {
                            "event: " (it.event)
                            "\nrecorded: " (it.recorded)
                            "\nreplayed: " (it.replayed)
                        }
                    }
                }
            }
        }
    }
}

fn tracks(charts: &Charts) -> Markup {
    html! {
        h2 { "Where they went" }
        @if let Some((map, origin)) = charts.tracks() {
            p.aside {
                (format!("Measured from {:.5}, {:.5}. ", origin.lat, origin.lon))
                "A dot is a rover's last position, "
                "and a cross is where a sender was when a transfer failed."
            }
            div.map { (PreEscaped(map)) }
        } @else {
            p { "No rover knew its position. Give the agents a " code { "--gps" } " source." }
        }
    }
}

fn transfers(charts: &Charts) -> Markup {
    let mut links = charts.links();
    let failed =
        |link: &LinkHistory| link.logs().flat_map(|log| log.failures.values()).sum::<u64>();
    links.sort_by_cached_key(|link| {
        Reverse((failed(link), link.logs().map(|log| log.bytes).sum::<u64>()))
    });
    let is_measured = |link: &&LinkHistory| link.logs().any(|log| log.mean.get().is_some());
    let measured: Vec<_> = links.iter().filter(is_measured).collect();

    html! {
        h2 { "Transfers and failures" }
        @if links.is_empty() {
            p { "These rovers sent no shards." }
        } @else {
            div.charts { (PreEscaped(charts.delivered())) (PreEscaped(charts.durations())) }
            (rows(links.iter().take(MAX_LINKS).map(link_row).collect()))
            (left_out(MAX_LINKS, links.len()))
            h2 { "Forecast against measured bandwidth" }
            p.aside {
                "A link is measured only while it carries shards. "
                "Compare each dot with the line just before it: the forecast then learns from it. "
                "Gaps are time out of reach."
            }
            @if measured.is_empty() { p { "No transfer was large enough to measure a link." } }
            div.charts {
                @for link in measured.iter().take(MAX_LINK_CHARTS) {
                    (PreEscaped(charts.bandwidth(link)))
                }
            }
            (left_out(MAX_LINK_CHARTS, measured.len()))
        }
    }
}

fn link_row(link: &LinkHistory) -> LabelledRow {
    let (mut failures, mut mean) = (BTreeMap::<_, u64>::new(), RunningMean::default());
    for log in link.logs() {
        log.failures.iter().for_each(|(cause, times)| *failures.entry(cause).or_default() += times);
        mean.merge(log.mean);
    }
    let failures: Vec<_> =
        failures.iter().map(|(cause, times)| format!("{times} × {}", printable(cause))).collect();
    vec![
        ("Link", link.name.clone()),
        ("Shards", link.logs().map(|log| log.shards).sum::<u64>().to_string()),
        ("Size", size(link.logs().map(|log| log.bytes).sum())),
        ("Mean rate", table::mbps(mean.get())),
        ("Failures", if failures.is_empty() { "none".to_owned() } else { failures.join(", ") }),
    ]
}

fn left_out(shown: usize, all: usize) -> Markup {
    html! {
        @if all > shown {
            p.aside {
                "Of " (all) " links, these " (shown) " had the most failures, then the most data. "
                "Replay fewer rovers to see others."
            }
        }
    }
}

fn comparison(findings: &Findings) -> Markup {
    html! {
        @if let Some(comparison) = &findings.comparison {
            h2 { "With other settings" }
            @for (sentence, table) in [table::changes(comparison), table::scores(comparison)] {
                p { (sentence) }
                (rows(table))
            }
        }
    }
}

fn placements(findings: &Findings, data: &ReportData) -> Markup {
    html! {
        @if !data.placements.is_empty() {
            h2 { "Why each peer was chosen" }
            p.aside {
                @if findings.placements > data.placements.len() as u64 {
                    "Of " (findings.placements) " placements, here are the first " (SAMPLES)
                    " and the first with failures. Add others with " code { "--explain" } ". "
                }
                "Times here count from the start of that rover's agent."
            }
            @for (position, placed) in data.placements.iter().enumerate() {
                details open[position == 0] {
                    summary {
                        (table::title(&placed.heading))
                        @if placed.candidates.iter().any(|it| it.arrived() == Some(false)) {
                            " " b { "a transfer failed" }
                        }
                    }
                    p.aside { (table::terms(placed)) }
                    (rows(table::candidates(placed)))
                }
            }
            @if let Some(footnote) = table::footnote(&data.placements) {
                p.aside { (footnote) }
            }
        }
    }
}

fn rows(table: Vec<LabelledRow>) -> Markup {
    let (headings, rows) = output::split_headings(table.into_iter());
    html::table(&headings, &rows)
}
