//! `caravan verify`.

use std::ffi::OsString;
use std::io::Write;

use anyhow::bail;
use caravan_cli::output::{self, count};
use caravan_core::Printable;
use caravan_protocol::ClientError;
use caravan_protocol::api::{Reply, Request, VerifyResult};
use serde_json::{Value, json};

use crate::args::{CommonArgs, prefix};

#[derive(clap::Args)]
pub struct Args {
    /// Check only the names that start with this
    prefix: Option<OsString>,
    #[command(flatten)]
    common: CommonArgs,
}

/// How many files were checked, and how many of them had each fault.
#[derive(Default, serde::Serialize)]
struct VerifySummary {
    files: u64,
    damaged: u64,
    unreadable: u64,
    partly_checked: u64,
    /// Gathered only for JSON. As text, each is printed when it is found.
    problems: Vec<Value>,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let prefix = prefix(args.prefix);
    let request = Request::Verify(prefix.clone().into());
    let mut session = args.common.reach.client().await?.call(request).await?;
    let (bar, mut summary) = (output::file_bar("checking"), VerifySummary::default());
    loop {
        let (name, result) = match session.next().await? {
            Reply::Verified(name, result) => (name, result),
            Reply::Done => break,
            _ => bail!(ClientError::Unexpected),
        };
        bar.inc(1);
        summary.files += 1;
        summary.damaged += u64::from(!result.damaged.is_empty());
        summary.unreadable += u64::from(!result.readable);
        summary.partly_checked += u64::from(!result.unchecked.is_empty());
        if result.readable && result.damaged.is_empty() {
            continue;
        }
        if args.common.json {
            let name = String::from_utf8_lossy(name.as_bytes());
            summary.problems.push(json!({ "name": name, "verdict": result }));
        } else {
            writeln!(out, "{name}: {}", explain(&result))?;
        }
    }
    drop(bar);

    let VerifySummary { files, damaged, unreadable, partly_checked, .. } = summary;
    if files == 0 && !prefix.is_empty() {
        let prefix = Printable(&prefix);
        bail!("no stored name starts with {prefix}; `caravan ls` shows what is stored");
    }
    if args.common.json {
        output::json(out, &summary)?;
    } else {
        let files = count(files, "file");
        writeln!(
            out,
            "Checked {files}: {damaged} with damaged shards, {unreadable} unreadable, \
             {partly_checked} with holders out of reach."
        )?;
    }
    if unreadable > 0 {
        bail!("{} can't be read from the rovers in reach", count(unreadable, "file"));
    }
    Ok(())
}

fn explain(result: &VerifyResult) -> String {
    let mut text = String::new();
    for (what, rovers) in [("damaged on", &result.damaged), ("no answer from", &result.unchecked)] {
        if !rovers.is_empty() {
            text += &format!("{what} {}; ", rovers.join(", "));
        }
    }
    if result.readable {
        text + "it reads back, and is being repaired"
    } else {
        text + "it can't be read now"
    }
}
