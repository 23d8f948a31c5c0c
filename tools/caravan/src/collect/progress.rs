//! Shows a read's events on the terminal.

use caravan_cli::output;
use caravan_collect::CollectEvent;
use caravan_core::Printable;
use log::{error, info, warn};

use crate::files::shared::freshness;

/// An observer with a progress bar, which is cleared when it is dropped. If the read will announce
/// its size, the bar `has_total`.
pub fn progress(has_total: bool) -> impl Fn(CollectEvent<'_>) + Sync {
    let bar = output::byte_bar("reading", has_total.then_some(0));
    move |event| match event {
        CollectEvent::Started(bytes) => {
            bar.set_length(bytes);
            bar.reset();
        }
        CollectEvent::Read(bytes) => bar.inc(bytes),
        other => bar.suspend(|| log_event(other)),
    }
}

pub fn log_event(event: CollectEvent<'_>) {
    match event {
        CollectEvent::Renamed(name, spare) => info!("{name} is kept as {}", Printable(spare)),
        CollectEvent::Failed(message) => error!("{message}"),
        CollectEvent::Warning(message) => warn!("{message}"),
        CollectEvent::MayBeStale(version) => warn!("{}", freshness(version)),
        _ => {}
    }
}
