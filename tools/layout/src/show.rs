//! `caravan layout show`.

use std::collections::BTreeMap;
use std::io::Write;

use caravan_cli::output::{self, count, size};
use caravan_cli::reach::Reach;
use caravan_core::RoverId;
use caravan_core::catalog::Stage;
use serde::Serialize;
use serde_json::json;

use crate::client::LayoutClient;
use crate::goal::{listed, plan_pin};
use crate::snapshot::{Snapshot, suffices_alone};

#[derive(clap::Args)]
pub struct Args {
    /// Print which rovers hold each file instead, as the CSV table that `layout plan --to` reads
    #[arg(long, conflicts_with = "json")]
    files: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

#[derive(Default, Serialize)]
struct RoverHoldings {
    name: String,
    id: String,
    reachable: bool,
    drained: bool,
    shards: u64,
    bytes: u64,
    /// Of those, what plans have pinned.
    pinned_bytes: u64,
    room_bytes: Option<u64>,
    /// How many stripes it can rebuild with no other rover.
    stripes_alone: u64,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut client = LayoutClient::new(args.reach).await?;
    let fleet = client.snapshot().await?;
    if args.files {
        return Ok(listed::write(out, &fleet, &client.files().await?)?);
    }
    let rovers = by_rover(&fleet);
    let stripes = fleet.stripes.len() as u64;
    let last = &fleet.undertaking;
    let is_running = last.stage == Stage::Running;
    if args.json {
        let shown = json!({ "version": last.version, "plan_running": is_running, "stripes": stripes, "rovers": rovers });
        return output::json(out, &shown);
    }
    writeln!(out, "Layout version {}: {}\n", last.version, count(stripes, "stripe"))?;
    let headings = ["ROVER", "SHARDS", "HOLDS", "PINNED", "ROOM", "FULL", ""];
    output::table(out, &headings, &Vec::from_iter(rovers.iter().map(|held| row(held, stripes))))?;
    if is_running {
        writeln!(
            out,
            "\nA plan is under way. If it is paused, `caravan layout apply` goes on with it."
        )?;
    }
    Ok(())
}

fn by_rover(fleet: &Snapshot) -> Vec<RoverHoldings> {
    let mut all: BTreeMap<RoverId, RoverHoldings> =
        fleet.present.keys().map(|&it| (it, RoverHoldings::default())).collect();
    for stripe in fleet.stripes.values() {
        for (rover, slot) in stripe.holders.iter() {
            let held = all.entry(rover).or_default();
            held.shards += 1;
            held.bytes += slot.len(stripe.len);
            if plan_pin(stripe).is_some_and(|pin| pin.shards.has(rover, slot)) {
                held.pinned_bytes += slot.len(stripe.len);
            }
        }
        for &rover in stripe.groups.keys().filter(|&&it| suffices_alone(&stripe.holders, it)) {
            all.entry(rover).or_default().stripes_alone += 1;
        }
    }
    let name = |(rover, held): (RoverId, RoverHoldings)| RoverHoldings {
        name: fleet.name(rover),
        id: rover.to_string(),
        reachable: fleet.is_present(rover),
        drained: fleet.drained.contains(&rover),
        room_bytes: fleet.present.get(&rover).map(|it| it.room),
        ..held
    };
    let mut all = Vec::from_iter(all.into_iter().map(name));
    all.sort_by(|one, other| one.name.cmp(&other.name));
    all
}

fn row(held: &RoverHoldings, stripes: u64) -> Vec<String> {
    let full = |room: u64| output::percent(held.bytes as f64 / (held.bytes + room).max(1) as f64);
    let notes = [
        (!held.reachable, "out of reach"),
        (held.drained, "drained"),
        (stripes > 0 && held.stripes_alone == stripes, "can return every file alone"),
    ];
    vec![
        held.name.clone(),
        held.shards.to_string(),
        size(held.bytes),
        size(held.pinned_bytes),
        output::or_dash(held.room_bytes, size),
        output::or_dash(held.room_bytes, full),
        Vec::from_iter(notes.into_iter().filter(|note| note.0).map(|note| note.1)).join(", "),
    ]
}
