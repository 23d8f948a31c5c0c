//! The flags and the output of the commands that take files off a fleet. The work is done by
//! `caravan_collect`. `pull` and `offload` are here, since they share most of both.

mod bucket;
pub mod get;
pub mod progress;
pub mod recover;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use caravan_cli::exit::Usage;
use caravan_cli::output::{self, count, size};
use caravan_collect::{CollectSummary, FileSelection, OffloadError, OffloadOptions};

use self::progress::progress;
use crate::args::{CommonArgs, prefix};

#[derive(clap::Args)]
pub struct PullArgs {
    /// The folder to collect into; nothing in it that you have made or changed is overwritten
    dir: PathBuf,
    #[command(flatten)]
    collect: CollectArgs,
}

#[derive(clap::Args)]
pub struct OffloadArgs {
    /// The bucket, and the folder in it
    #[arg(value_name = "s3://BUCKET/PREFIX")]
    destination: String,
    /// Delete each file from the fleet once it has been read back from the bucket and matches
    #[arg(long)]
    free: bool,
    #[command(flatten)]
    collect: CollectArgs,
    #[command(flatten)]
    bucket: bucket::BucketArgs,
}

/// The flags that both have.
#[derive(clap::Args)]
struct CollectArgs {
    /// Take only the names that start with this, such as r1/
    #[arg(long, value_name = "PREFIX")]
    only: Option<OsString>,
    #[command(flatten)]
    common: CommonArgs,
}

pub async fn pull(args: PullArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let PullArgs { dir, collect: CollectArgs { only, common } } = args;
    if dir.to_string_lossy().contains("://") {
        bail!(Usage("`pull` collects into a folder; `caravan offload` uploads to a bucket".into()));
    }
    let (client, selection) = (common.reach.client().await?, selection(only));
    let summary = caravan_collect::pull(&client, &selection, &dir, &progress(false)).await?;
    show(&summary, output::path(&dir), common.json, out)
}

pub async fn offload(args: OffloadArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let OffloadArgs { destination, free, collect: CollectArgs { only, common }, bucket } = args;
    let (bucket, key_prefix) = bucket.open(&destination)?;
    let cache = caravan_cli::user_folder("XDG_CACHE_HOME", ".cache");
    let mut options = OffloadOptions::default();
    options.key_prefix = key_prefix;
    options.free = free;
    options.resume_folder = cache.map(|cache| cache.join("uploads"));
    let (client, selection) = (common.reach.client().await?, selection(only));
    let outcome =
        caravan_collect::offload(&client, &selection, bucket, &options, &progress(false)).await;
    match outcome {
        Err(OffloadError::Bucket(error)) => Err(error).context(format!("can't use {destination}")),
        outcome => show(&outcome?, destination, common.json, out),
    }
}

fn selection(only: Option<OsString>) -> FileSelection {
    let mut selection = FileSelection::default();
    selection.prefix = prefix(only);
    selection
}

/// Prints the result, and fails if any file did.
fn show(
    summary: &CollectSummary,
    to: impl Display,
    json: bool,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    if json {
        output::json(out, summary)?;
    } else {
        let (files, size) = (count(summary.files, "new file"), size(summary.size));
        write!(out, "Copied {files} ({size}) to {to}; {} there already.", summary.present)?;
        if let Some(freed) = summary.freed {
            write!(out, " Deleted {} from the fleet.", count(freed, "checked file"))?;
        }
        writeln!(out)?;
    }
    let failed = count(summary.failed, "file");
    ensure!(summary.failed == 0, "{failed} could not be collected; another run tries only those");
    Ok(())
}
