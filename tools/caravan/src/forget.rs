//! `caravan forget`.

use std::io::Write;

use anyhow::bail;
use caravan_cli::output;
use caravan_core::Printable;
use caravan_protocol::ClientError;
use caravan_protocol::api::{Reply, Request};

use crate::args::CommonArgs;

#[derive(clap::Args)]
pub struct Args {
    /// The rover's name or id
    rover: String,
    #[command(flatten)]
    common: CommonArgs,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut session =
        args.common.reach.client().await?.call(Request::Forget(args.rover.clone())).await?;
    let Reply::Forgotten { in_reach } = session.next().await? else {
        bail!(ClientError::Unexpected)
    };
    let rover = Printable(args.rover.as_bytes());
    if in_reach {
        log::warn!("{rover} was heard a moment ago; if it is still running, it will undo this");
    }
    if args.common.json {
        return output::json(out, &serde_json::json!({ "forgotten": args.rover }));
    }
    Ok(writeln!(
        out,
        "{rover} now counts as lost, and its shards will be rebuilt. If it comes back, it counts again."
    )?)
}
