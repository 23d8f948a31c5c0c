//! `caravan rm`.

use std::io::Write;

use caravan_agent::ClientError;
use caravan_agent::api::{Reply, Request};
use caravan_core::Name;

use crate::output::{self, count};
use crate::reach::Reach;

#[derive(clap::Args)]
pub struct Args {
    /// A stored file, or a folder with everything in it
    #[arg(value_parser = super::name_parser())]
    name: Name,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut session = args.reach.client().await?.call(Request::Remove(args.name.clone())).await?;
    let Reply::Removed(files) = session.next().await? else {
        anyhow::bail!(ClientError::Unexpected)
    };
    if args.json {
        return output::json(out, &serde_json::json!({ "files": files }));
    }
    Ok(writeln!(out, "Deleted {} ({}).", args.name, count(files, "file"))?)
}
