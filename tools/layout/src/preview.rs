//! What a plan would cost and bring.

use std::collections::BTreeMap;
use std::io::{self, Write};

use caravan_cli::output::{self, count, size};
use caravan_core::{Code, Holders, RoverId, Safety, StripeState, choose_sources};
use serde::Serialize;

use crate::goal::{Goal, Moves, StripeMove};
use crate::graph::TaskGraph;
use crate::snapshot::Snapshot;

/// Who is expected to read the files, and how often.
pub struct ReadLoad {
    pub readers: Vec<RoverId>,
    pub reads: f64,
}

#[derive(Serialize)]
pub struct Preview {
    goal: String,
    stripes: u64,
    transfers: u64,
    bytes: u64,
    /// If links run side by side.
    seconds: f64,
    /// If they share one channel. It is the cost of the transition.
    airtime_seconds: f64,
    /// The losses that the weakest of the changed stripes survives.
    survives_before: Option<u8>,
    survives_on_the_way: Option<u8>,
    survives_after: Option<u8>,
    /// The airtime of the expected reads.
    running_cost_before: f64,
    running_cost_after: f64,
    benefit: f64,
    /// How much more the fleet could store at the default code.
    safe_room_before: u64,
    safe_room_after: u64,
    rovers: Vec<RoverChange>,
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
struct RoverChange {
    name: String,
    bytes_before: u64,
    bytes_after: u64,
    room_after: u64,
}

impl Preview {
    pub fn new(
        fleet: &Snapshot,
        goal: &Goal,
        moves: &Moves,
        graph: &TaskGraph,
        load: &ReadLoad,
    ) -> Self {
        let mut after = fleet.clone();
        for (id, change) in moves {
            after.stripes.entry(*id).and_modify(|stripe| stripe.holders = change.to.clone());
        }
        let (used, used_after) = (fleet.used(), after.used());
        let mut rovers = Vec::new();
        for (&rover, present) in &mut after.present {
            let bytes_before = used.get(&rover).copied().unwrap_or(0);
            let bytes_after = used_after.get(&rover).copied().unwrap_or(0);
            present.room = (present.room + bytes_before).saturating_sub(bytes_after);
            let name = fleet.name(rover);
            rovers.push(RoverChange { name, bytes_before, bytes_after, room_after: present.room });
        }
        rovers.sort_by(|one, other| one.name.cmp(&other.name));

        let changed = || moves.values().filter(|it| it.from != it.to);
        let weakest = |side: fn(&StripeMove) -> Safety| changed().map(side).min();
        let (before, later) = (weakest(|it| it.from.safety()), weakest(|it| it.to.safety()));
        let [running_cost_before, running_cost_after] =
            [fleet, &after].map(|it| running_cost(it, load));
        let mut preview = Self {
            goal: goal.describe(fleet),
            stripes: changed().count() as u64,
            transfers: graph.transfers(),
            bytes: graph.bytes(),
            seconds: graph.duration.as_secs_f64(),
            airtime_seconds: graph.airtime.as_secs_f64(),
            survives_before: before.map(Safety::survives),
            survives_on_the_way: graph.lowest.map(Safety::survives),
            survives_after: later.map(Safety::survives),
            running_cost_before,
            running_cost_after,
            benefit: running_cost_before - running_cost_after - graph.airtime.as_secs_f64(),
            safe_room_before: safe_room(fleet),
            safe_room_after: safe_room(&after),
            rovers,
            warnings: Vec::new(),
        };
        let weakened = changed().filter(|it| it.to.safety() < it.from.safety()).count();
        if weakened > 0 {
            let stripes = count(weakened as u64, "stripe");
            preview.warnings.push(format!("{stripes} will be less safe than now"));
        }
        if !graph.dips.is_empty() {
            let stripes = count(graph.dips.len() as u64, "stripe");
            let warning = format!("on the way, {stripes} will be less safe than before and after");
            preview.warnings.push(warning);
        }
        let gains_room = preview.safe_room_after > preview.safe_room_before + preview.bytes / 10;
        let is_worth_it = preview.benefit > 0.0 || gains_room || later > before;
        if goal.is_optional() && preview.bytes > 0 && !is_worth_it {
            let warning = "this change isn't worth making: it costs more airtime than it saves, \
                           and adds neither room nor safety";
            preview.warnings.push(warning.to_owned());
        }
        preview
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "Plan: {}\n", self.goal)?;
        let row = |it: &RoverChange| {
            vec![it.name.clone(), size(it.bytes_before), size(it.bytes_after), size(it.room_after)]
        };
        let rows = Vec::from_iter(self.rovers.iter().map(row));
        output::table(out, &["ROVER", "HOLDS", "AFTER", "ROOM AFTER"], &rows)?;
        let (transfers, stripes) =
            (count(self.transfers, "transfer"), count(self.stripes, "stripe"));
        writeln!(out, "\n  Sends    {} in {transfers}, for {stripes}", size(self.bytes))?;
        let [time, airtime] = [self.seconds, self.airtime_seconds].map(output::seconds);
        writeln!(out, "  Takes    about {time}, or {airtime} if all links share one channel")?;
        if let (Some(before), Some(lowest), Some(after)) =
            (self.survives_before, self.survives_on_the_way, self.survives_after)
        {
            writeln!(
                out,
                "  Safety   the weakest survives {before} losses now, {lowest} on the way, and {after} after"
            )?;
        }
        let [before, after] = [self.safe_room_before, self.safe_room_after].map(size);
        writeln!(out, "  Room     for {before} of new files now, and {after} after")?;
        writeln!(
            out,
            "  Benefit  {:+.1} s of airtime: reads take {:.1} s now, less {:.1} s after, less {:.1} s to move",
            self.benefit, self.running_cost_before, self.running_cost_after, self.airtime_seconds
        )
    }
}

/// The airtime of reading everything, from the shards that a reader would really choose.
fn running_cost(fleet: &Snapshot, load: &ReadLoad) -> f64 {
    let orders =
        Vec::from_iter(load.readers.iter().map(|&reader| (reader, fleet.nearest_first(reader))));
    let per_byte = |holders: &Holders| -> f64 {
        let sources = orders.iter().flat_map(|(reader, order)| {
            let chosen = choose_sources(holders, order).into_iter().flatten();
            chosen.map(|(source, slot)| fleet.distance(source, *reader) / f64::from(slot.data()))
        });
        sources.sum::<f64>() / orders.len().max(1) as f64
    };
    // Most stripes lie like many others.
    let mut known = BTreeMap::new();
    let cost = |stripe: &StripeState| {
        let key = Vec::from_iter(stripe.holders.iter());
        stripe.len as f64 * *known.entry(key).or_insert_with(|| per_byte(&stripe.holders))
    };
    load.reads * fleet.stripes.values().map(cost).fold(0.0, |sum, cost| sum + cost)
}

/// The most that new files could add up to and still survive two losses, by the best one code.
fn safe_room(fleet: &Snapshot) -> u64 {
    let open = fleet.present.values().filter(|it| fleet.is_open(it.rover));
    let mut rooms = Vec::from_iter(open.map(|it| it.room));
    rooms.sort_unstable_by(|one, other| other.cmp(one));
    // The largest cards can take one shard of every stripe at most, and the rest share the others.
    let stripes = |shards: usize| {
        let without =
            |largest: usize| rooms.iter().skip(largest).sum::<u64>() / (shards - largest) as u64;
        (0..shards).map(without).min().unwrap_or(0)
    };
    let codes = Code::DEFAULT.narrowings();
    codes.map(|code| stripes(code.rovers()) * u64::from(code.data())).max().unwrap_or(0)
}
