//! The words and small shapes that several cards use.

use caravan_cli::output::{duration, percent};
use caravan_policy::units::{BytesPerSec, Metres};
use caravan_protocol::api::Link;
use indicatif::HumanCount;
use maud::{Markup, Render, html};

use crate::fleet::{FleetView, Presence, RoverRow};

/// How many colours the style sheet has for groups.
const HUES: usize = 6;
/// Less room than this takes no stripe of the usual size.
const FULL: u64 = 3 << 20;
/// Below this rate, what is left of earlier transfers is fading away.
pub const IDLE: BytesPerSec = BytesPerSec(100.0);

/// How worrying something is. It renders as a class of the style sheet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tone {
    Good,
    Fair,
    Bad,
}

impl Render for Tone {
    fn render_to(&self, buffer: &mut String) {
        buffer.push_str(match self {
            Self::Good => "good",
            Self::Fair => "fair",
            Self::Bad => "bad",
        });
    }
}

impl Tone {
    pub fn of_link(link: &Link) -> Self {
        Self::of_chance(link.chance).max(link.breaks_in_seconds.map_or(Self::Good, Self::of_break))
    }

    pub fn of_chance(chance: f64) -> Self {
        Self::between(chance, 0.5, 0.9)
    }

    pub fn of_break(seconds: f64) -> Self {
        Self::between(seconds, 10.0, 30.0)
    }

    pub fn of_battery(percent: f64) -> Self {
        Self::between(percent, 15.0, 30.0)
    }

    /// For a rover's card, by the share of it that is free where that is known.
    pub fn of_space(rover: &RoverRow) -> Self {
        match (rover.free_bytes, share_used(rover)) {
            (Some(..FULL), _) => Self::Bad,
            (_, Some(0.9..)) => Self::Fair,
            _ => Self::Good,
        }
    }

    fn between(value: f64, fair_from: f64, good_from: f64) -> Self {
        match (value >= good_from, value >= fair_from) {
            (true, _) => Self::Good,
            (false, true) => Self::Fair,
            (false, false) => Self::Bad,
        }
    }
}

pub fn share_used(rover: &RoverRow) -> Option<f64> {
    let (used, free) = (rover.used_bytes? as f64, rover.free_bytes? as f64);
    Some(used / (used + free).max(1.0))
}

/// The class that gives a rover its group's colour.
pub fn hue(fleet: &FleetView, group: Option<&String>) -> String {
    match fleet.groups.iter().position(|name| Some(name) == group) {
        Some(index) => format!("hue{}", index % HUES),
        None => "hueless".to_owned(),
    }
}

/// A rover's name, as a button that shows its links.
pub fn rover_button(fleet: &FleetView, rover: &RoverRow) -> Markup {
    html! {
        button.rover type="button" data-rover=(rover.id) title=(rover.name) {
            span class={ "dot " (hue(fleet, rover.group.as_ref())) } {}
            bdi { (rover.name) }
        }
    }
}

/// Such as "away 12 s", for a rover that isn't here.
pub fn absence(rover: &RoverRow) -> Option<(Tone, String)> {
    let (tone, word, silence) = match rover.presence {
        Presence::InReach | Presence::Beyond => return None,
        Presence::Away(silence) => (Tone::Fair, "away", silence),
        Presence::Lost(silence) => (Tone::Bad, "lost", silence),
    };
    Some((tone, silence.map_or(word.to_owned(), |silence| format!("{word} {}", duration(silence)))))
}

/// A bar that is filled to `share`, from 0 to 1. It is SVG since the page allows no inline style.
pub fn meter(share: f64, class: impl Render) -> Markup {
    html! {
        svg class={ "meter " (class) } aria-hidden="true" {
            rect width=(percent(share.clamp(0.0, 1.0))) height="100%" rx="3" {}
        }
    }
}

/// A card's title, with a remark beside it if there is one.
pub fn head(title: impl Render, remark: Option<&str>) -> Markup {
    html! { div.head { h2 { (title) } @if let Some(remark) = remark { p { (remark) } } } }
}

/// Words in the colour of their tone.
pub fn tag(tone: Tone, words: &str) -> Markup {
    html! { span class={ "tag " (tone) } { (words) } }
}

/// A table of these rows. Each heading comes with its classes, which may be none.
pub fn table(headings: &[(&str, &str)], rows: Markup) -> Markup {
    html! {
            table {
                thead { tr {
                    @for (heading, class) in headings {
                        th class=[(!class.is_empty()).then_some(class)] scope="col" { (heading) }
                    }
                } }
                tbody { (rows) }
            }
    }
}

/// Stands for a value that isn't known.
pub fn unknown(why: &str) -> Markup {
    html! { span.faint { (why) } }
}

/// Such as "1 file" or "12,500 files".
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(number), if number == 1 { "" } else { "s" })
}

/// To three digits, which is as many as can be taken in while they change.
pub fn size(bytes: u64) -> String {
    let units = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"].into_iter().zip(1..);
    let mut sizes = units.map(|(unit, power)| (unit, bytes as f64 / 1024_f64.powi(power)));
    match sizes.find(|&(_, size)| bytes >= 1000 && size < 999.5) {
        Some((unit, size @ ..9.995)) => format!("{size:.2} {unit}"),
        Some((unit, size @ ..99.95)) => format!("{size:.1} {unit}"),
        Some((unit, size)) => format!("{size:.0} {unit}"),
        None => format!("{bytes} B"),
    }
}

pub fn distance(Metres(metres): Metres) -> String {
    match metres {
        ..999.5 => format!("{metres:.0} m"),
        _ => format!("{:.1} km", metres / 1000.0),
    }
}

pub fn bandwidth(mbps: f64) -> String {
    format!("{mbps:.*} Mbit/s", usize::from(mbps < 9.95))
}

pub fn rate(BytesPerSec(rate): BytesPerSec) -> String {
    format!("{}/s", size(rate as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_keep_to_three_digits_where_they_round_up() {
        assert_eq!(
            [0, 999, 1000, 10_239, 102_399, (1 << 20) - 1, u64::MAX].map(size),
            ["0 B", "999 B", "0.98 KiB", "10.0 KiB", "100 KiB", "1.00 MiB", "16.0 EiB"]
        );
    }
}
