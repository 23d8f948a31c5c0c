//! `caravan rm`.

use std::io::Write;

use caravan_cli::output::{self, count};
use caravan_protocol::ClientError;
use caravan_protocol::api::{Reply, Request};

use super::Named;

pub async fn run(args: Named, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut session = args.reach.client().await?.call(Request::Remove(args.name.clone())).await?;
    let Reply::Removed(files) = session.next().await? else {
        anyhow::bail!(ClientError::Unexpected)
    };
    if args.json {
        return output::json(out, &serde_json::json!({ "files": files }));
    }
    Ok(writeln!(out, "Deleted {} ({}).", args.name, count(files, "file"))?)
}
