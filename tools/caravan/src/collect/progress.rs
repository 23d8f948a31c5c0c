//! Shows a read's events on the terminal.

use caravan_cli::output;
use caravan_collect::Event;
use caravan_core::Printable;
use log::{error, info, warn};

use crate::files::shared::freshness;

/// An observer with a progress bar, which is cleared when it is dropped. If the read will announce
/// its size, the bar `has_total`.
pub fn progress(has_total: bool) -> impl Fn(Event<'_>) + Sync {
    let bar = output::byte_bar("reading", has_total.then_some(0));
    move |event| match event {
        Event::Started(bytes) => {
            bar.set_length(bytes);
            bar.reset();
        }
        Event::Read(bytes) => bar.inc(bytes),
        other => bar.suspend(|| log_event(other)),
    }
}

pub fn log_event(event: Event<'_>) {
    match event {
        Event::Renamed(name, spare) => info!("{name} is kept as {}", Printable(spare)),
        Event::Failed(message) => error!("{message}"),
        Event::NoMatch(prefix) => warn!("no name starts with {}", Printable(prefix)),
        Event::RoversAway(rovers) => {
            warn!("any files that {} made while out of reach are not included", rovers.join(", "));
        }
        Event::MayBeStale(version) => warn!("{}", freshness(version)),
        Event::EmptyCard(card) => warn!("{} has no shards and no catalog log", output::path(card)),
        Event::UnreadableCard(card, why) => warn!("can't read {}: {why}", output::path(card)),
        Event::NoCatalogLog => {
            warn!("no card has a catalog log, so files that were deleted may come back");
        }
        _ => {}
    }
}
