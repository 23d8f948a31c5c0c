//! Draws the page. `maud` escapes every value, so a name is text wherever it stands.
//!
//! The [`shell`] has an empty element for each part. The other functions return those parts under
//! the same ids, and the script swaps them in.

mod files;
mod links;
mod map;
mod parts;
mod rovers;
mod safety;
mod summary;

use maud::{DOCTYPE, Markup, html};

pub use self::files::{files, no_files};
use crate::watch::Poll;

/// The most letters in a search.
pub const MAX_SEARCH: usize = 200;

/// What differs from one tab to the next.
pub struct TabOptions {
    /// The id of the rover whose links are shown.
    rover: Option<String>,
    /// The map's, in pixels. It is drawn to size, so that its text is as large on every screen.
    width: f64,
}

impl TabOptions {
    pub fn new(rover: Option<String>, width: Option<u32>) -> Self {
        Self { rover, width: width.unwrap_or(800).clamp(240, 2400).into() }
    }
}

/// The page before it knows anything of the fleet.
pub fn shell() -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="color-scheme" content="light dark";
                title { "Caravan" }
                link rel="icon" href="icon.svg";
                link rel="stylesheet" href="page.css";

                script type="module" src="main.js" {}
            }
            body data-line="opening" {
                header {
                    h1 { img src="icon.svg" alt="" width="28" height="28"; "Caravan" }
                    p #contact.pill { "Connecting" }
                    p #no-contact.pill.bad { "Not connected" }
                }
                (banners())
                main {
                    section #summary aria-label="Summary" {}
                    section #map.card {}
                    section #safety.card {}
                    section #rovers.card {}
                    section #links.card {}
                    section #transfers.card {}
                    section #files.card { (files::controls()) div #listing {} }
                }
            }
        }
    }
}

/// The style sheet shows the one that the state of the line calls for.
fn banners() -> Markup {
    html! {
        div role="status" {
            noscript { p.banner.bad { "This page needs JavaScript." } }
            p #stopped.banner.bad {
                strong { "The dashboard doesn't answer. " }
                "Check that " code { "caravan dashboard" }
                " is running, and that this device can reach it. "
                span #since {}
            }
            p #locked.banner.fair {
                strong { "This page needs its link. " }
                "Open the whole link that " code { "caravan dashboard" }
                " printed. Each run has a new one."
            }
            div #banner {}
        }
    }
}

/// Every part but the files.
pub fn fleet(round: &Poll, view: &TabOptions) -> Markup {
    let fleet = &round.fleet;
    let chosen = fleet.rovers.iter().position(|rover| Some(&rover.id) == view.rover.as_ref());
    let chosen = chosen.or(fleet.primary());
    // The files look different when the catalog has changed, or the rovers in reach have.
    let revision = fleet.counts.as_ref().map(|counts| counts.edition);
    html! {
        (DOCTYPE)
        body data-round=(round.number) data-edition=[revision] {
            (summary::contact(fleet))
            section #summary aria-label="Summary" { (summary::tiles(fleet)) }
            section #map.card { (map::card(fleet, chosen, view.width)) }
            section #safety.card { (safety::card(fleet)) }
            section #rovers.card { (rovers::card(fleet, chosen)) }
            section #links.card { (links::forecasts(fleet, chosen)) }
            section #transfers.card { (links::transfers(fleet)) }
        }
    }
}
