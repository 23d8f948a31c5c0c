//! `caravan rm`.

use std::io::Write;

use caravan_cli::output::{self, count};
use caravan_protocol::ClientError;
use caravan_protocol::api::{Reply, Request};

use crate::args::NameArgs;

pub async fn run(NameArgs { name, common }: NameArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut session = common.reach.client().await?.call(Request::Remove(name.clone())).await?;
    let Reply::Removed(files) = session.next().await? else {
        anyhow::bail!(ClientError::Unexpected)
    };
    if common.json {
        return output::json(out, &serde_json::json!({ "files": files }));
    }
    Ok(writeln!(out, "Deleted {} ({}).", name, count(files, "file"))?)
}
