//! `caravan get`.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, bail};
use caravan_cli::exit::unless_interrupted;
use caravan_cli::output::{self, count, size};
use caravan_cli::reach::Reach;
use caravan_collect::get;
use caravan_core::Name;

use super::progress::progress;
use crate::args::name_parser;
use crate::disk::cannot_write;
use crate::files::shared;
use crate::files::versions::warn_of_conflict;

#[derive(clap::Args)]
pub struct Args {
    /// A stored file or folder
    #[arg(value_parser = name_parser())]
    name: Name,
    /// Where to write it, or - for standard output
    dest: PathBuf,
    /// Read this version, from `caravan versions`, instead of the current one
    #[arg(long, value_name = "ID")]
    version: Option<String>,
    /// Print the result as JSON, unless DEST is a pipe or a device
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let Args { name, dest, version, json, reach } = args;
    let (client, version) = (reach.client().await?, version.as_deref());
    if dest.as_os_str() == "-" {
        return Ok(get::to_stream(&client, &name, version, out, &progress(true)).await?);
    }
    // Renaming a file over a device or a pipe would replace it.
    if fs::metadata(&dest).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
        let mut device =
            File::options().write(true).open(&dest).with_context(|| cannot_write(&dest))?;
        return Ok(get::to_stream(&client, &name, version, &mut device, &progress(true)).await?);
    }
    let read = async { Ok(get::to_path(&client, &name, version, &dest, &progress(true)).await?) };
    let summary = unless_interrupted(read).await?;
    if json {
        output::json(out, &summary)?;
    } else {
        let what = format!("{}, {}", count(summary.files, "file"), size(summary.size));
        writeln!(out, "Read {name} ({what}) into {}.", output::path(&dest))?;
        if let Some(version) = &summary.shared {
            writeln!(out, "{}", shared::freshness(version))?;
        }
    }
    if version.is_none() && summary.files == 1 {
        warn_of_conflict(&client, &name).await;
    }
    if summary.failed > 0 {
        bail!("{} could not be read", count(summary.failed, "file"));
    }
    Ok(())
}
