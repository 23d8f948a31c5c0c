//! `caravan versions`.

use std::io::Write;

use caravan_cli::output;
use caravan_core::Name;
use caravan_protocol::api::{Listed, Reply, Request};
use caravan_protocol::{Client, ClientError};

use super::list::{modified, to_json};
use crate::args::NameArgs;

pub async fn run(NameArgs { name, common }: NameArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let versions = fetch(&common.reach.client().await?, name).await?;
    let state = |position, file: &Listed| match position {
        _ if file.replaced => "overwritten",
        0 => "current",
        _ => "conflicting",
    };
    let stated = versions.iter().enumerate().map(|(position, file)| (file, state(position, file)));
    if common.json {
        let with_state = |(file, state): (_, &str)| {
            let mut value = to_json(file);
            value["state"] = state.into();
            value
        };
        return output::json(out, &Vec::from_iter(stated.map(with_state)));
    }
    let row = |(file, state): (&Listed, &str)| {
        let (size, modified) = (output::size(file.size), modified(file).unwrap_or("-".into()));
        vec![file.version.clone(), state.to_owned(), size, modified, file.survives.to_string()]
    };
    let headings = ["VERSION", "STATE", "SIZE", "MODIFIED", "SURVIVES"];
    Ok(output::table(out, &headings, &Vec::from_iter(stated.map(row)))?)
}

/// For a command that has done its work, and so doesn't fail over this.
pub async fn warn_of_conflict(client: &Client, name: &Name) {
    let versions = fetch(client, name.clone()).await.unwrap_or_default();
    if versions.iter().any(|version| version.conflicts > 0) {
        log::warn!(
            "{name} was written on rovers that were apart, and has a version from each; \
             `caravan versions` shows which is current, and another put settles it"
        );
    }
}

async fn fetch(client: &Client, name: Name) -> Result<Vec<Listed>, ClientError> {
    match client.call(Request::Versions(name)).await?.next().await? {
        Reply::Listed(versions) => Ok(versions),
        _ => Err(ClientError::Unexpected),
    }
}
