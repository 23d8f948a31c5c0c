//! Writes a snapshot in Prometheus's text format. It holds no file's name and no position.

use std::fmt::Write;

use caravan_policy::units::BytesPerSec;

use caravan_protocol::api::overview::{FileCounts, Flow, StatusSnapshot};
use caravan_protocol::api::{PeerStatus, Status};

/// A metric's name without `caravan_`, and its help. A name that ends in `_total` is a counter's.
type Metric = (&'static str, &'static str);

#[derive(Default)]
struct Exposition(String);

pub fn write(snapshot: &StatusSnapshot) -> String {
    let (mut out, status) = (Exposition::default(), &snapshot.status);
    let who = labels(&[("rover", &status.name), ("id", &status.id), ("version", &status.version)]);
    out.many(("agent_info", "Which rover and release this is."), vec![(who, 1.0)]);
    out.count(("warnings", "Warnings that caravan status shows."), status.warnings.len() as u64);
    out.count(("ready", "Whether the catalog has loaded."), (!snapshot.is_blank()).into());
    // What a blank snapshot doesn't know would read as zeros.
    if !snapshot.is_blank() {
        out.rover(status);
        out.peers(snapshot);
        snapshot.census.iter().for_each(|counts| out.files(counts));
    }
    out.0
}

impl Exposition {
    fn rover(&mut self, status: &Status) {
        for (metric, value) in [
            (("uptime_seconds", "Time since the agent started."), status.uptime_seconds),
            (("key_generation", "The fleet key's generation."), status.key_generation.into()),
            (("used_bytes", "Shards held."), status.used_bytes),
            (("free_bytes", "Room for more shards."), status.free_bytes),
            (("transfers_running", "Shards being copied now."), status.transfers_running as u64),
            (("shards_checked_total", "Shards checked for damage."), status.shards_checked),
            (("shards_damaged_total", "Shards found damaged."), status.shards_damaged),
            (
                ("foreign_datagrams_total", "Datagrams without this fleet's key."),
                status.foreign_datagrams,
            ),
        ] {
            self.count(metric, value);
        }
        let charge = status.battery_percent.map(|percent| (String::new(), percent / 100.0));
        self.many(("battery_ratio", "Charge, from 0 to 1."), Vec::from_iter(charge));
        let sensors = status.sensors.iter();
        self.many(
            ("sensor_working", "Whether a configured sensor gives readings."),
            sensors.map(|it| (labels(&[("sensor", &it.sensor)]), it.working.into())).collect(),
        );
    }

    fn peers(&mut self, snapshot: &StatusSnapshot) {
        let mut each = |metric, value: &dyn Fn(&PeerStatus) -> Option<f64>| {
            // Two rovers may share a name, and two samples can't share their labels.
            let sample = |peer: &PeerStatus| {
                Some((labels(&[("peer", &peer.name), ("peer_id", &peer.id)]), value(peer)?))
            };
            self.many(metric, snapshot.status.peers.iter().filter_map(sample).collect());
        };
        each(("peer_reachable", "Whether a peer is in reach."), &|it| Some(it.reachable.into()));
        each(("peer_lost", "Whether a peer counts as lost."), &|peer| Some(peer.lost.into()));
        each(("peer_silence_seconds", "Time since a peer was heard."), &|it| it.last_heard_seconds);
        each(("link_forecast_bytes_per_second", "A link's forecast bandwidth."), &|peer| {
            Some(BytesPerSec::from_mbps(peer.link?.mbps).0)
        });
        each(("link_chance_ratio", "The chance that a shard gets through."), &|peer| {
            Some(peer.link?.chance)
        });
        each(("link_breaks_in_seconds", "Time until a foreseen break."), &|peer| {
            peer.link?.breaks_in_seconds
        });
        each(("link_distance_meters", "Distance to a peer."), &|peer| peer.link?.distance_metres);

        // A counter that starts at zero lets Prometheus see its first rise.
        let sent = |peer: &PeerStatus, part: fn(&Flow) -> u64| {
            Some(snapshot.flows.iter().find(|flow| flow.to == peer.id).map_or(0, part) as f64)
        };
        each(("sent_shards_total", "Shards that reached a peer."), &|to| sent(to, |it| it.shards));
        each(("sent_bytes_total", "The size of those shards."), &|to| sent(to, |it| it.bytes));
        each(("failed_transfers_total", "Shards that didn't."), &|to| sent(to, |it| it.failed));
    }

    fn files(&mut self, counts: &FileCounts) {
        for (metric, value) in [
            (("files", "Files in the fleet's catalog."), counts.risks.files),
            (("files_bytes", "The size of those files."), counts.bytes),
            (("files_at_risk", "Files below their target."), counts.risks.at_risk),
            (("files_at_risk_bytes", "The size of those files."), counts.bytes_at_risk),
            (("files_broken", "Files with too few known shards."), counts.broken),
            (("files_out_of_reach", "Files that need a rover that is away."), counts.out_of_reach),
            (("files_conflicted", "Files with conflicting versions."), counts.conflicted),
            (("files_age_seconds", "How old the counts of files are."), counts.age_seconds as u64),
        ] {
            self.count(metric, value);
        }
        let sample = |(losses, &files): (usize, &u64)| {
            (labels(&[("losses", &losses.to_string())]), files as f64)
        };
        self.many(
            ("files_surviving", "Files by how many lost rovers they survive."),
            counts.surviving.iter().enumerate().map(sample).collect(),
        );
    }

    fn count(&mut self, metric: Metric, value: u64) {
        self.many(metric, vec![(String::new(), value as f64)]);
    }

    fn many(&mut self, (name, help): Metric, samples: Vec<(String, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        if !samples.is_empty() {
            writeln!(self.0, "# HELP caravan_{name} {help}\n# TYPE caravan_{name} {kind}").ok();
        }
        for (labels, value) in samples {
            writeln!(self.0, "caravan_{name}{labels} {value}").ok();
        }
    }
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let quoted = pairs.iter().map(|(name, value)| {
        let value = value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        format!("{name}=\"{value}\"")
    });
    format!("{{{}}}", quoted.collect::<Vec<_>>().join(","))
}
