//! The table of rovers.

use maud::{Markup, html};

use super::parts::{
    Tone, absence, head, meter, rover_button, share_used, size, table, tag, unknown,
};
use crate::fleet::{FleetView, Presence, RoverRow};

/// Slower than this, in metres a second, is the receiver's noise.
pub const STANDING: f64 = 0.2;

pub fn card(fleet: &FleetView, chosen: Option<usize>) -> Markup {
    let remark =
        (!fleet.rovers.iter().all(RoverRow::is_here)).then_some("grey figures are the last known");
    let headings = ["Rover", "Contact", "Group", "Battery", "Space", "Position"];
    html! {
        (head("Rovers", remark))
        (table(&headings.map(|heading| (heading, "")), html! {
            @for (index, rover) in fleet.rovers.iter().enumerate() {
                tr.chosen[chosen == Some(index)].absent[!rover.is_here()] { (row(fleet, rover)) }
            }
        }))
    }
}

fn row(fleet: &FleetView, rover: &RoverRow) -> Markup {
    html! {
        th scope="row" { (rover_button(fleet, rover)) }
        td.contact {
            @if let Some((tone, words)) = absence(rover) {
                (tag(tone, &words))
            } @else if rover.presence == Presence::Beyond {
                span.tag.good title="Out of reach of the rover that the page asks" { "via others" }
            } @else {
                (tag(Tone::Good, "in reach"))
            }
        }
        td.group {
            @if let Some(group) = &rover.group {
                bdi { (group) } @if rover.leads { span.faint { " · leads" } }
            }
        }
        td.battery {
            @if let Some(percent) = rover.battery_percent {
                div.gauge {
                    (meter(percent / 100.0, Tone::of_battery(percent)))
                    span { (format!("{percent:.0}%")) }
                }
            } @else {
                (unknown("no battery reading"))
            }
        }
        td.space {
            @if let Some(free) = rover.free_bytes {
                div.gauge title=[rover.used_bytes.map(|used| format!("holds {}", size(used)))] {
                    @if let Some(share) = share_used(rover) {
                        (meter(share, html! { "space " (Tone::of_space(rover)) }))
                    } @else {
                        (meter(0.0, "unknown"))
                    }
                    span { (size(free)) " free" }
                }
            } @else {
                (unknown("space unknown"))
            }
        }
        td.position {
            @if let Some(at) = rover.position {
                (format!("{:.5}, {:.5}", at.lat, at.lon))
                @if at.speed >= STANDING { span.faint { (format!(" · {:.1} m/s", at.speed)) } }
            } @else {
                (unknown("no position"))
            }
        }
    }
}
