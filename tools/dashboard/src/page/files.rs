//! The files: a search, the folders, and one page of names.

use caravan_core::{Name, Printable};
use caravan_protocol::ClientError;
use caravan_protocol::api::Listed;
use caravan_protocol::api::overview::{Page, Search};
use maud::{DOCTYPE, Markup, html};

use super::MAX_SEARCH;
use super::parts::{Tone, counted, size, table, tag, unknown};
use crate::fleet::FleetView;
use crate::watch::Poll;

const HEADINGS: [(&str, &str); 6] = [
    ("Name", ""),
    ("Size", "number"),
    ("Safety", ""),
    ("Code", ""),
    ("Held by", ""),
    ("Modified (UTC)", ""),
];

/// The part that the user types in, which is never redrawn.
pub fn controls() -> Markup {
    html! {
        div.head {
            h2 { "Files" }
            div.controls role="search" {
                input #words type="search" placeholder="Search names" aria-label="Search names"
                    maxlength=(MAX_SEARCH) autocomplete="off" autocapitalize="off"
                    spellcheck="false";
                label { input #at-risk type="checkbox" autocomplete="off"; "At risk only" }
            }
        }
    }
}

pub fn files(search: &Search, page: &Page, round: &Poll) -> Markup {
    let last = page.files.last().filter(|_| page.more_files);
    listing(html! {
        (folders(search.folder.as_ref(), page))
        @if page.files.is_empty() {
            p.quiet {
                @match (search.words.is_empty(), search.at_risk) {
                    (true, false) => "There are no files here.",
                    (true, true) => "No file here is at risk.",
                    (false, false) => { "No name here holds “" bdi { (search.words) } "”." }
                    (false, true) => { "No name at risk holds “" bdi { (search.words) } "”." }
                }
            }
        } @else {
            (table(&HEADINGS, html! { @for file in &page.files { tr { (row(file, &round.fleet)) } } }))
        }
        @if search.after.is_some() || last.is_some() {
            nav.pages aria-label="Pages" {
                button type="button" data-back disabled[search.after.is_none()] { "Previous" }
                button type="button" data-after=[last.map(|file| hex::encode(file.name.as_bytes()))]
                    disabled[last.is_none()] { "Next" }
            }
        }
    })
}

pub fn no_files(error: &ClientError) -> Markup {
    listing(html! { p.quiet { "The files can't be listed now: " (error) "." } })
}

fn listing(content: Markup) -> Markup {
    html! { (DOCTYPE) div #listing { (content) } }
}

/// The way to the open folder, and the folders inside it.
fn folders(open: Option<&Name>, page: &Page) -> Markup {
    let open = open.map_or_else(Vec::new, Name::folder_prefix);
    let slashes = open.iter().enumerate().filter(|&(_, &byte)| byte == b'/');
    let button = |folder: &[u8]| {
        html! {
            button type="button" data-folder=(hex::encode(folder)) {
                bdi { (Printable(split(folder).1)) }
            }
        }
    };
    html! {
        nav.folders aria-label="Folders" {
            span.way {
                button type="button" data-folder="" { "All files" }
                @for (at, _) in slashes { (button(&open[..at])) }
            }
            @for folder in &page.folders { (button(folder.as_bytes())) }
            @if page.more_folders { (unknown("and more; search to find them")) }
        }
    }
}

fn row(file: &Listed, fleet: &FleetView) -> Markup {
    let (folder, name) = split(file.name.as_bytes());
    let modified = file.attributes.modified;
    let modified = modified.and_then(|at| jiff::Timestamp::from_nanosecond(at.into()).ok());
    let is_here = |name: &String| fleet.rovers.iter().any(|it| it.name == *name && it.is_here());
    html! {
        th.name scope="row" { bdi { span.faint { (Printable(folder)) } (Printable(name)) } }
        td.number.size { (size(file.size)) }
        td.survives {
            @for (tone, words) in safety(file) { (tag(tone, &words)) " " }
        }
        td.wide { @if let Some(code) = file.code { (code) } }
        td.holders {
            @for rover in &file.rovers {
                @if is_here(rover) { bdi { (rover) } } @else { bdi.away title="away" { (rover) } }
                " "
            }
            @for rover in &file.lost { s title="lost" { bdi { (rover) } } " " }
        }
        td.wide.faint { @if let Some(at) = modified { (at.strftime("%Y-%m-%d %H:%M")) } }
    }
}

fn safety(file: &Listed) -> Vec<(Tone, String)> {
    let Listed { survives, target, .. } = file;
    let mut tags = vec![match (file.code, survives) {
        (None, _) => return vec![(Tone::Bad, "can't be rebuilt".to_owned())],
        _ if !file.is_at_risk() => (Tone::Good, format!("survives {survives}")),
        (_, 0) => (Tone::Bad, format!("survives 0 of {target}")),
        _ => (Tone::Fair, format!("survives {survives} of {target}")),
    }];
    if file.survives_in_reach.is_none() {
        tags.push((Tone::Fair, "out of reach".to_owned()));
    }
    if file.conflicts > 0 {
        tags.push((Tone::Fair, counted(file.conflicts as u64, "conflict")));
    }
    tags
}

/// A name's folder, with its slash, and its last part.
fn split(name: &[u8]) -> (&[u8], &[u8]) {
    name.split_at(name.iter().rposition(|&byte| byte == b'/').map_or(0, |at| at + 1))
}
