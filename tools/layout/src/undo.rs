//! `caravan layout cancel` and `caravan layout release`.

use std::io::Write;

use anyhow::bail;
use caravan_cli::output::{self, count};
use caravan_cli::reach::Reach;
use caravan_core::catalog::Stage;
use caravan_protocol::ClientError;
use caravan_protocol::api::layout::{Reply, Request};
use serde_json::json;

use crate::client::LayoutClient;
use crate::snapshot::Snapshot;

#[derive(clap::Args)]
pub struct CancelArgs {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

#[derive(clap::Args)]
pub struct ReleaseArgs {
    /// Only let these drained rovers take shards again. With none, every rover is opened and
    /// every pin goes, and so do gathered copies
    #[arg(value_name = "ROVER")]
    rovers: Vec<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

pub async fn cancel(args: CancelArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let client = LayoutClient::new(args.reach).await?;
    let last = client.status(Request::Outlook).await?.undertaking;
    let cancelled = last.stage == Stage::Running;
    client.ask(Request::End(last.plan, Stage::Cancelled)).await?;
    if args.json {
        return output::json(out, &json!({ "cancelled": cancelled }));
    }
    let outcome = match cancelled {
        true => "Cancelled. The copies made so far stay until `caravan layout release`.",
        false => "No plan is under way.",
    };
    Ok(writeln!(out, "{outcome}")?)
}

pub async fn release(args: ReleaseArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let client = LayoutClient::new(args.reach).await?;
    let fleet = Snapshot::new(vec![client.status(Request::Outlook).await?], Vec::new());
    if fleet.undertaking.stage == Stage::Running {
        bail!("a plan is under way; run `caravan layout cancel` first");
    }
    let named: Vec<_> =
        args.rovers.iter().map(|name| fleet.find(name)).collect::<Result<_, _>>()?;
    let opened = Vec::from_iter(
        fleet.drained.iter().copied().filter(|it| named.is_empty() || named.contains(it)),
    );
    let Some(Reply::Released(stripes)) = client.ask(Request::Release(named)).await? else {
        bail!(ClientError::Unexpected);
    };
    if args.json {
        let names = Vec::from_iter(opened.iter().map(|&rover| fleet.name(rover)));
        return output::json(out, &json!({ "stripes": stripes, "rovers": names }));
    }
    let opened = if opened.is_empty() { "no rover".to_owned() } else { fleet.list(opened) };
    Ok(writeln!(out, "Released {}, and opened {opened}.", count(stripes, "stripe"))?)
}
