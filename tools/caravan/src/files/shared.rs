//! What `put`, `get` and `where` say of a shared file.

use std::io::{self, Write};

use caravan_cli::output;
use caravan_protocol::api::replicas::{Description, Replica, VersionInfo};

/// A sentence on which version it is, and how stale that may be.
pub fn freshness(version: &VersionInfo) -> String {
    let VersionInfo { revision, superseded_by, stale_seconds, unheard, .. } = version;
    let away = unheard.join(", ");
    let how = match (superseded_by, stale_seconds) {
        (Some(newer), _) => format!("and out of date: revision {newer} is out of reach"),
        (_, Some(seconds)) if unheard.is_empty() => format!("the newest as of {seconds} s ago"),
        (_, Some(seconds)) => format!("the newest as of {seconds} s ago; out of reach: {away}"),
        _ if unheard.is_empty() => "but this rover is still catching up with its peers".into(),
        _ => format!("and may be stale by any time; out of reach: {away}"),
    };
    format!("This is revision {revision}, {how}.")
}

/// The part of `where` that only a shared file has.
pub fn show(file: &Description, out: &mut dyn Write) -> io::Result<()> {
    let Description { min_replicas: min, max_replicas: max, method, replicas, edition } = file;
    writeln!(out, "\nIt is shared, with {min} to {max} replicas placed by `{method}`:")?;
    let row = |replica: &Replica| {
        let revision = replica.revision.map_or("none".into(), |revision| revision.to_string());
        let state = match (replica.current, replica.reachable) {
            (true, true) => "up to date",
            (true, false) => "up to date, out of reach",
            (false, true) => "catching up",
            (false, false) => "behind, out of reach",
        };
        vec![replica.rover.clone(), revision, state.into()]
    };
    output::table(out, &["ROVER", "REVISION", "STATE"], &Vec::from_iter(replicas.iter().map(row)))?;
    writeln!(out, "{}", freshness(edition))
}
