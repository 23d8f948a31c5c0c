//! How safe the files are, and whatever needs a person's attention.

use caravan_cli::output::{duration, whole_seconds};
use caravan_protocol::api::overview::FileCounts;
use indicatif::HumanCount;
use maud::{Markup, html};

use super::parts::{Tone, counted, head};
use crate::fleet::{FleetView, Presence, RoverRow};

/// A count older than this says so.
const FRESH_SECONDS: f64 = 10.0;
/// The least share of the bar that any files get, so that one in a million can be seen.
const LEAST_SHARE: f64 = 0.015;

pub fn card(fleet: &FleetView) -> Markup {
    let mut notices = Vec::new();
    fleet.counts.iter().for_each(|counts| about_files(counts, &mut notices));
    fleet.rovers.iter().for_each(|rover| about_rover(rover, &mut notices));
    notices.sort_by_key(|&(tone, _)| std::cmp::Reverse(tone));
    let age = fleet.counts.as_ref().map(|it| it.age_seconds).filter(|&age| age > FRESH_SECONDS);
    let remark = age.map(|age| format!("counted {} ago", whole_seconds(age)));
    html! {
        (head("Safety", remark.as_deref()))
        @match &fleet.counts {
            Some(counts) if counts.risks.files > 0 => (survival(counts)),
            Some(_) => p.quiet { "No files are stored yet." },
            None => p.quiet { "The files haven't been counted yet." },
        }
        h3 { "Needs attention" }
        ul.notices {
            @for (tone, notice) in &notices { li class=(tone) { (notice) } }
            @if notices.is_empty() && fleet.counts.is_some() { li.good { "Nothing." } }
        }
    }
}

fn survival(counts: &FileCounts) -> Markup {
    let surviving = |losses: usize| counts.surviving.get(losses).copied().unwrap_or(0);
    let kinds = [
        ("good", "Survive 2 or more lost rovers", counts.surviving.iter().skip(2).sum()),
        ("fair", "Survive 1 lost rover", surviving(1)),
        ("bad", "Survive no loss", surviving(0)),
        ("broken", "Can't be rebuilt now", counts.broken),
    ];
    let weight = |files: u64| match files {
        0 => 0.0,
        _ => (files as f64 / counts.risks.files as f64).max(LEAST_SHARE),
    };
    let whole: f64 = kinds.iter().map(|kind| weight(kind.2)).sum();
    let pieces = kinds.iter().scan(0.0, |end, &(class, _, files)| {
        let (start, width) = (*end, 100.0 * weight(files) / whole);
        *end += width;
        Some((class, format!("{start:.2}%"), format!("{width:.2}%")))
    });
    let listed = kinds.into_iter().filter(|&(class, _, files)| class != "broken" || files > 0);
    html! {
        svg.stack aria-hidden="true" {
            @for (class, x, width) in pieces {
                rect class=(class) x=(x) width=(width) height="100%" {}
            }
        }
        dl.shares {
            @for (class, words, files) in listed {
                dt { span class={ "dot " (class) } {} (words) }
                dd.faint[files == 0] { (HumanCount(files)) }
            }
        }
    }
}

fn about_files(counts: &FileCounts, notices: &mut Vec<(Tone, Markup)>) {
    let tone = if counts.broken > 0 { Tone::Bad } else { Tone::Fair };
    for risk in &counts.risks.reasons {
        let notice = html! {
            button.link type="button" data-show-risks {
                "Files at risk (" (HumanCount(risk.files)) ")"
            }
            ": " (risk.reason) "."
            small.name { bdi { (risk.example) } @if risk.files > 1 { " and others" } }
        };
        notices.push((tone, notice));
    }
    for (files, what) in [
        (counts.out_of_reach, " can't be read until a rover that is away comes back."),
        (counts.conflicted, " with conflicting versions; all of those are kept."),
    ] {
        if files > 0 {
            notices.push((Tone::Fair, html! { strong { (counted(files, "file")) } (what) }));
        }
    }
}

fn about_rover(rover: &RoverRow, notices: &mut Vec<(Tone, Markup)>) {
    let mut add = |tone, words: String| {
        notices.push((tone, html! { strong { bdi { (rover.name) } } (words) }));
    };
    let heard = |silence: Option<_>| match silence {
        Some(silence) => format!("last heard {} ago", duration(silence)),
        None => "not heard since the others started".to_owned(),
    };
    match rover.presence {
        Presence::Away(silence) => {
            add(Tone::Fair, format!(" is away, {}. Its shards still count.", heard(silence)));
        }
        Presence::Lost(silence) => {
            add(Tone::Bad, format!(" is lost, {}. Its shards no longer count.", heard(silence)));
        }
        Presence::InReach | Presence::Beyond => {
            if let Some(percent) = rover.battery_percent
                && Tone::of_battery(percent) != Tone::Good
            {
                add(Tone::of_battery(percent), format!(" has {percent:.0}% of its battery left."));
            }
            match Tone::of_space(rover) {
                Tone::Good => {}
                Tone::Fair => add(Tone::Fair, " is nearly full.".to_owned()),
                Tone::Bad => add(Tone::Bad, " has no room for shards.".to_owned()),
            }
            rover.warnings.iter().for_each(|warning| add(Tone::Fair, format!(": {warning}.")));
        }
    }
}
