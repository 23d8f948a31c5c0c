//! The cards about links: what is forecast for them, and what is going over them.

use caravan_cli::output::{percent, whole_seconds};
use caravan_policy::units::{BytesPerSec, Metres};
use caravan_protocol::api::Link;
use caravan_protocol::api::overview::Flow;
use maud::{Markup, html};

use super::parts::{
    IDLE, Tone, bandwidth, counted, distance, head, meter, rate, rover_button, size, table, tag,
    unknown,
};
use crate::fleet::FleetView;

const HEADINGS: [(&str, &str); 5] = [
    ("To", ""),
    ("Distance", "number wide"),
    ("Forecast", "number"),
    ("Breaks in", "number"),
    ("Chance", "number"),
];
const MOST_FLOWS: usize = 5;
/// A flow is listed for this long after its last transfer.
const LINGER_SECONDS: f64 = 30.0;

/// The chosen rover's links, in the order of its peers.
pub fn forecasts(fleet: &FleetView, chosen: Option<usize>) -> Markup {
    let peers = fleet.rovers.iter().enumerate();
    let links: Vec<_> =
        peers.filter_map(|(to, peer)| Some((peer, fleet.link(chosen?, to)?))).collect();
    let title =
        html! { "Links" @if let Some(at) = chosen { " of " bdi { (fleet.rovers[at].name) } } };
    let rows = html! {
        @for (peer, link) in &links {
            tr { th scope="row" { (rover_button(fleet, peer)) } (forecast(link)) }
        }
    };
    html! {
        (head(title, Some("choose a rover to see its own")))
        @if links.is_empty() {
            p.quiet { "No rover is known to be in its reach." }
        } @else {
            div.scroll { (table(&HEADINGS, rows)) }
        }
    }
}

fn forecast(link: &Link) -> Markup {
    let marked = |tone, words: String| match tone {
        Tone::Good => html! { (words) },
        _ => tag(tone, &words),
    };
    html! {
        td.number.wide {
            @if let Some(metres) = link.distance_metres { (distance(Metres(metres))) }
            @else { (unknown("–")) }
        }
        td.number { (bandwidth(link.mbps)) }
        td.number {
            @if let Some(left) = link.breaks_in_seconds {
                (marked(Tone::of_break(left), whole_seconds(left)))
            } @else {
                (unknown("–"))
            }
        }
        td.number title="That a shard gets through before the link breaks" {
            (marked(Tone::of_chance(link.chance), percent(link.chance)))
        }
    }
}

/// The flows that have just failed, and then the busiest.
pub fn transfers(fleet: &FleetView) -> Markup {
    let is_recent = |flow: &Flow| {
        !flow.running.is_empty() || flow.last.is_some_and(|(_, ago)| ago < LINGER_SECONDS)
    };
    let has_failed = |flow: &Flow| matches!(flow.last, Some((Err(_), _)));
    let mut flows: Vec<_> = fleet.flows.iter().filter(|(_, flow)| is_recent(flow)).collect();
    flows.sort_by_key(|(_, flow)| {
        std::cmp::Reverse((
            has_failed(flow),
            !flow.running.is_empty(),
            flow.bytes_per_second as u64,
        ))
    });
    let others = flows.len().saturating_sub(MOST_FLOWS);
    flows.truncate(MOST_FLOWS);
    // Rows that kept changing places couldn't be read.
    flows.sort_by_key(|&(ends, _)| ends);
    let fastest = flows.iter().map(|(_, flow)| flow.bytes_per_second).fold(1.0, f64::max);
    let total = |part: fn(&Flow) -> u64| fleet.flows.values().map(part).sum::<u64>();
    let (sent, failed) = (counted(total(|flow| flow.shards), "shard"), total(|flow| flow.failed));
    html! {
        (head("Transfers", Some(&format!("{sent} sent, {failed} failed"))))
        @if flows.is_empty() { p.quiet { "Nothing is being sent." } }
        ul.flows {
            @for (&(from, to), flow) in flows {
                li {
                    span.ends {
                        (rover_button(fleet, &fleet.rovers[from]))
                        span.faint { "→" }
                        (rover_button(fleet, &fleet.rovers[to]))
                    }
                    (progress(flow, fastest))
                }
            }
        }
        @if others > 0 { p.foot { "and on " (counted(others as u64, "quieter link")) } }
    }
}

fn progress(flow: &Flow, fastest: f64) -> Markup {
    let speed = BytesPerSec(flow.bytes_per_second);
    let left: u64 = flow.running.iter().map(|&(arrived, len)| len.saturating_sub(arrived)).sum();
    match flow.last.filter(|_| flow.running.is_empty()) {
        Some((Err(failure), ago)) => {
            html! { span.ended.bad { (failure) ", " (whole_seconds(ago)) " ago" } }
        }
        Some((Ok(()), ago)) if speed < IDLE => {
            html! { span.ended { "done " (whole_seconds(ago)) " ago" } }
        }
        _ => html! {
            (meter(speed.0 / fastest, "space"))
            span.number { (rate(speed)) }
            span.number.faint.wide {
                @if left > 0 { (size(left)) " to go" } @else { (size(flow.bytes)) " in all" }
            }
        },
    }
}
