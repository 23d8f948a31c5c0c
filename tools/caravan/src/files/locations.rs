//! `caravan where`.

use std::io::{self, Write};

use caravan_cli::output::{self, LINK_COLUMNS};
use caravan_collect::get::describe_shared;
use caravan_core::Name;
use caravan_protocol::api::{Candidate, Holder, Reply, Request, ShardLocations};
use caravan_protocol::{Client, ClientError};

use super::shared;
use crate::args::NameArgs;

pub async fn run(NameArgs { name, common }: NameArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let client = common.reach.client().await?;
    let found = fetch(&client, name.clone()).await?;
    let sharing = describe_shared(&client, &name).await?;
    if !common.json {
        show(&found, out)?;
        return Ok(sharing.map_or(Ok(()), |sharing| shared::show(&sharing, out))?);
    }
    let mut value = super::list::to_json(&found.file);
    value["holders"] = serde_json::to_value(found.holders)?;
    value["candidates"] = serde_json::to_value(found.candidates)?;
    value["shared"] = serde_json::to_value(sharing)?;
    output::json(out, &value)
}

pub async fn fetch(client: &Client, name: Name) -> Result<ShardLocations, ClientError> {
    match client.call(Request::Where(name)).await?.next().await? {
        Reply::Whereabouts(found) => Ok(found),
        _ => Err(ClientError::Unexpected),
    }
}

pub fn show(found: &ShardLocations, out: &mut dyn Write) -> io::Result<()> {
    let file = &found.file;
    let groups = match file.survives_groups {
        0 => String::new(),
        groups => format!(", or of any {}", output::count(groups, "whole group")),
    };
    let (size, survival) = (output::size(file.size), output::survival(file.survives));
    writeln!(out, "{} ({size}) {survival}{groups}:", file.name)?;
    let holder = |holder: &Holder| {
        let group = holder.group.clone().unwrap_or("(out of reach)".into());
        vec![holder.rover.clone(), group, holder.shard.clone(), holder.stripes.to_string()]
    };
    let rows = Vec::from_iter(found.holders.iter().map(holder));
    output::table(out, &["ROVER", "GROUP", "HOLDS", "STRIPES"], &rows)?;
    if found.candidates.is_empty() {
        return Ok(());
    }

    writeln!(out, "\nThe candidates for its first stripe were:")?;
    let candidate = |candidate: &Candidate| {
        let mut cells = vec![candidate.rover.clone(), candidate.group.clone()];
        cells.extend(output::link(&candidate.link));
        cells.push(format!("{:.3}", candidate.score));
        cells.push(candidate.shard.clone().unwrap_or("passed over".into()));
        cells
    };
    let headings = [&["ROVER", "GROUP"][..], &LINK_COLUMNS, &["SCORE", "GIVEN"]].concat();
    output::table(out, &headings, &Vec::from_iter(found.candidates.iter().map(candidate)))
}
