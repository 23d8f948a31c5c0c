//! `caravan layout plan`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use anyhow::bail;
use caravan_cli::output;
use caravan_cli::reach::Reach;
use caravan_core::catalog::Stage;
use caravan_core::{RoverId, Safety};

use crate::client::LayoutClient;
use crate::goal::{Goal, MoveBuilder, listed};
use crate::graph::TaskGraph;
use crate::preview::{Preview, ReadLoad};
use crate::saved::LayoutPlan;
use crate::snapshot::Snapshot;

pub const USUAL_FILE: &str = "layout-plan.json";

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("goal").required(true)))]
pub struct Args {
    /// Take every shard off this rover, and keep new ones off; it may be given more than once
    #[arg(long, value_name = "ROVER", group = "goal")]
    drain: Vec<String>,
    /// Give this rover enough shards to return every file alone
    #[arg(long, value_name = "ROVER", group = "goal")]
    gather: Option<String>,
    /// Make every card about as full as the others
    #[arg(long, group = "goal")]
    even: bool,
    /// Reach the layout in this CSV table of `file,rover`, as `layout show --files` prints it
    #[arg(long, value_name = "FILE", group = "goal")]
    to: Option<PathBuf>,
    /// Where there is no other way, let files become less safe, on the way or for good
    #[arg(long)]
    allow_less_safe: bool,
    /// Work out the benefit for reads by this rover [default: by any, or the one gathered on]
    #[arg(long, value_name = "ROVER")]
    reader: Option<String>,
    /// Work out the benefit for this many reads of each file
    #[arg(long, value_name = "N", default_value_t = 1)]
    reads: u32,
    /// Where to save the plan
    #[arg(long, value_name = "FILE", default_value = USUAL_FILE)]
    out: PathBuf,
    /// Print the preview as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut client = LayoutClient::new(args.reach).await?;
    let mut fleet = client.snapshot().await?;
    if fleet.undertaking.stage == Stage::Running {
        bail!(
            "a plan is under way; finish it with `caravan layout apply`, or stop it with `caravan layout cancel`"
        );
    }
    let goal = match &args.gather {
        Some(base) => Goal::Gather(find_open(&fleet, base)?),
        None if args.even => Goal::Even,
        None if args.to.is_some() => Goal::Listed,
        None => {
            Goal::Drain(args.drain.iter().map(|name| fleet.find(name)).collect::<Result<_, _>>()?)
        }
    };
    fleet.drained.extend(goal.drains());
    let readers = match (&args.reader, &goal) {
        (Some(reader), _) => vec![fleet.find(reader)?],
        (None, &Goal::Gather(base)) => vec![base],
        (None, _) => fleet.present.keys().copied().filter(|&rover| fleet.is_open(rover)).collect(),
    };

    let mut builder =
        MoveBuilder::new(&fleet, args.allow_less_safe.then_some(Safety::surviving(0)));
    match &args.to {
        Some(path) => listed::add_moves(&mut builder, path, &client.files().await?)?,
        None => goal.add_moves(&mut builder),
    }
    let MoveBuilder { moves, obstacles, .. } = builder;
    if let Some(blocking) = obstacles.blocking(&fleet) {
        bail!("can't {}: {blocking}", goal.describe(&fleet));
    }
    let graph = TaskGraph::new(&fleet, &moves, args.allow_less_safe)?;
    let load = ReadLoad { readers, reads: args.reads.into() };
    let mut preview = Preview::new(&fleet, &goal, &moves, &graph, &load);
    preview.warnings.extend(obstacles.left_out(&fleet));

    let shards = moves.values().flat_map(|it| it.from.iter().chain(it.to.iter()));
    let rovers: BTreeSet<_> =
        shards.map(|(rover, _)| rover).chain(fleet.names.keys().copied()).collect();
    let weakest = moves.values().map(|it| it.to.safety()).min();
    let least = weakest.filter(|_| args.allow_less_safe);
    let version = fleet.undertaking.version;
    LayoutPlan { version, rovers: Vec::from_iter(rovers), goal, least, moves }.save(&args.out)?;

    if args.json {
        output::json(out, &preview)?;
    } else {
        preview.write(out)?;
    }
    out.flush()?;
    preview.warnings.iter().for_each(|warning| log::warn!("{warning}"));
    let file = if args.out.as_os_str() == USUAL_FILE { "" } else { " FILE" };
    log::info!(
        "saved as {}; nothing moves until `caravan layout apply{file}`",
        output::path(&args.out)
    );
    Ok(())
}

fn find_open(fleet: &Snapshot, name: &str) -> anyhow::Result<RoverId> {
    let rover = fleet.find(name)?;
    match fleet.why_closed(rover) {
        Some(why) => bail!("{} {why}", fleet.name(rover)),
        None => Ok(rover),
    }
}
