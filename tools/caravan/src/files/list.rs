//! `caravan ls`.

use std::ffi::OsString;
use std::io::{self, Write};

use caravan_cli::output::{count, size};
use caravan_protocol::api::{Listed, Reply, Request};
use caravan_protocol::{Client, ClientError};
use serde_json::{Value, json};

use crate::args::{CommonArgs, prefix};

#[derive(clap::Args)]
pub struct Args {
    /// List only the names that start with this
    prefix: Option<OsString>,
    /// List only the files that survive fewer lost rovers than they are meant to
    #[arg(long)]
    at_risk: bool,
    #[command(flatten)]
    common: CommonArgs,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let client = args.common.reach.client().await?;
    // A million files are printed as they come, not gathered first.
    let mut is_first = true;
    let print = |file: Listed| {
        if args.at_risk && !file.is_at_risk() {
            return Ok(());
        }
        if args.common.json {
            write!(out, "{}\n  {}", if is_first { "[" } else { "," }, to_json(&file))?;
        } else {
            if is_first {
                writeln!(out, "       SIZE  SURVIVES  GROUPS  CODE   NAME")?;
            }
            line(&file, out)?;
        }
        is_first = false;
        Ok(())
    };
    each(&client, prefix(args.prefix), print).await?;
    if args.common.json {
        writeln!(out, "{}", if is_first { "[]" } else { "\n]" })?;
    } else if is_first {
        log::info!("no files{}", if args.at_risk { " are at risk" } else { "" });
    }
    Ok(())
}

/// Visits the files whose names start with `prefix`, in order.
pub async fn each(
    client: &Client,
    prefix: Vec<u8>,
    mut visit: impl FnMut(Listed) -> io::Result<()>,
) -> anyhow::Result<()> {
    let mut session = client.call(Request::List(prefix.into())).await?;
    loop {
        match session.next().await? {
            Reply::Listed(files) => files.into_iter().try_for_each(&mut visit)?,
            Reply::Done => return Ok(()),
            _ => return Err(ClientError::Unexpected.into()),
        }
    }
}

pub fn modified(file: &Listed) -> Option<String> {
    Some(jiff::Timestamp::from_nanosecond(file.attributes.modified?.into()).ok()?.to_string())
}

pub fn to_json(file: &Listed) -> Value {
    let mut value = json!({
        "name": String::from_utf8_lossy(file.name.as_bytes()),
        "size": file.size,
        "survives": file.survives,
        "survives_in_reach": file.survives_in_reach,
        "survives_groups": file.survives_groups,
        "target": file.target,
        "code": file.code.map(|code| code.to_string()),
        "rovers": file.rovers,
        "conflicts": file.conflicts,
        "lost": file.lost,
        "version": file.version,
        "modified": modified(file),
    });
    if str::from_utf8(file.name.as_bytes()).is_err() {
        value["name_hex"] = hex::encode(file.name.as_bytes()).into();
    }
    value
}

fn line(file: &Listed, out: &mut dyn Write) -> io::Result<()> {
    let mut notes = Vec::new();
    match file.survives_in_reach {
        None => notes.push("too few shards in reach".to_owned()),
        Some(now) if now < file.survives => notes.push(format!("{now} among the rovers in reach")),
        Some(_) => {}
    }
    if file.is_at_risk() && !file.lost.is_empty() {
        notes.push(format!("{} lost", file.lost.join(", ")));
    }
    if file.conflicts > 0 {
        notes.push(count(file.conflicts as u64, "conflicting version"));
    }
    let notes = if notes.is_empty() { String::new() } else { format!("  ({})", notes.join("; ")) };
    let survives = format!("{} of {}", file.survives, file.target);
    let code = file.code.map_or("-".to_owned(), |code| code.to_string());
    let (size, groups, name) = (size(file.size), file.survives_groups, &file.name);
    writeln!(out, "{size:>11}  {survives:8}  {groups:<6}  {code:5}  {name}{notes}")
}
