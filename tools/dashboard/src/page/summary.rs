//! The top of the page: the state of the connection, and four figures.

use std::fmt::Write;
use std::time::Duration;

use caravan_cli::output::duration;
use caravan_policy::units::BytesPerSec;
use indicatif::HumanCount;
use maud::{Markup, html};

use super::parts::{IDLE, Tone, counted, rate, size};
use crate::fleet::{ContactState, FleetView, Presence, RecentHistory};

/// The pill in the header, and the banner that explains it.
pub fn contact(fleet: &FleetView) -> Markup {
    let primary = fleet.primary().map_or(&fleet.address, |at| &fleet.rovers[at].name);
    let primary = html! { bdi { (primary) } };
    html! {
        @match &fleet.contact {
            ContactState::Live => {
                p #contact.pill.good { span { "Live from " (primary) } }
                div #banner {}
            }
            ContactState::Overdue(age) => {
                p #contact.pill.fair { span { "Waiting " (duration(*age)) " for " (primary) } }
                div #banner {}
            }
            ContactState::Fallback { named } => {
                p #contact.pill.fair { span { "Live from " (primary) } }
                div #banner {
                    p.banner.fair {
                        strong { bdi { (named) } " doesn't answer. " }
                        "Until it does, this is the fleet as " (primary) " sees it."
                    }
                }
            }
            ContactState::Lost { why, age } => {
                p #contact.pill.bad {
                    span { "No contact" @if let Some(age) = age { " for " (duration(*age)) } }
                }
                div #banner.cut-off {
                    p.banner.bad {
                        strong { "No rover answers. " }
                        @if age.is_some() { "What you see is how the fleet last was. " }
                        "The dashboard keeps trying."
                        small { (why) }
                    }
                }
            }
        }
    }
}

pub fn tiles(fleet: &FleetView) -> Markup {
    let running: usize = fleet.flows.values().map(|flow| flow.running.len()).sum();
    html! {
        (rovers(fleet))
        @if let Some(counts) = &fleet.counts {
            @let (files, at_risk) = (counts.risks.files, counts.risks.at_risk);
            (tile("Files", None, html! { (HumanCount(files)) }, &size(counts.bytes)))
            @if at_risk == 0 {
                (tile("At risk", Some(Tone::Good), html! { "0" }, "all at their target"))
            } @else {
                @let tone = if counts.broken > 0 { Tone::Bad } else { Tone::Fair };
                @let note = format!("{} below target", size(counts.bytes_at_risk));
                (tile("At risk", Some(tone), html! { (HumanCount(at_risk)) }, &note))
            }
        } @else {
            (tile("Files", None, html! { "–" }, "not counted yet"))
            (tile("At risk", None, html! { "–" }, "not counted yet"))
        }
        div.card.tile {
            h2 { "Sending" }
            p.figure {
                @if fleet.rate() < IDLE && running == 0 { "Idle" } @else { (rate(fleet.rate())) }
            }
            (sparkline(&fleet.rates))
        }
    }
}

fn rovers(fleet: &FleetView) -> Markup {
    let count = |test: fn(Presence) -> bool| {
        fleet.rovers.iter().filter(|rover| test(rover.presence)).count()
    };
    let away = count(|presence| matches!(presence, Presence::Away(_)));
    let lost = count(|presence| matches!(presence, Presence::Lost(_)));
    let (tone, note) = match (away, lost) {
        _ if fleet.rovers.is_empty() => return tile("Rovers", None, html! { "–" }, "none met yet"),
        (0, 0) => (None, format!("in {}", counted(fleet.groups.len() as u64, "group"))),
        (_, 0) => (Some(Tone::Fair), format!("{away} away")),
        (0, _) => (Some(Tone::Bad), format!("{lost} lost")),
        _ => (Some(Tone::Bad), format!("{away} away, {lost} lost")),
    };
    let all = fleet.rovers.len();
    tile("Rovers in reach", tone, html! { (all - away - lost) small { " of " (all) } }, &note)
}

fn tile(title: &str, tone: Option<Tone>, figure: Markup, note: &str) -> Markup {
    html! {
        div.card.tile {
            h2 { (title) }
            p.figure { (figure) }
            p class={ "note " @if let Some(tone) = tone { (tone) } } { (note) }
        }
    }
}

/// The newest rate is at the right. The line breaks where nobody looked.
fn sparkline(rates: &[(Duration, BytesPerSec)]) -> Markup {
    const GAP: Duration = Duration::from_secs(6);
    let peak = rates.iter().map(|(_, rate)| rate.0).fold(100.0 * IDLE.0, f64::max);
    let x = |age: Duration| 100.0 * (1.0 - age.div_duration_f64(RecentHistory::RATES));
    let (mut line, mut area) = (String::new(), String::new());
    for run in rates.chunk_by(|(older, _), (newer, _)| older.saturating_sub(*newer) < GAP) {
        let mut points = String::new();
        for &(age, rate) in run {
            write!(points, " {:.1},{:.1}", x(age), 19.0 - 18.0 * rate.0 / peak).ok();
        }
        write!(line, "M{points}").ok();
        write!(area, "M{:.1},20{points}V20Z", x(run[0].0)).ok();
    }
    html! {
        svg.spark viewBox="0 0 100 20" preserveAspectRatio="none" aria-hidden="true" {
            path.area d=(area) {}
            path.line d=(line) {}
        }
    }
}
