//! `caravan recover`: rebuilds files from the data folders of dead rovers.

use std::io::Write;
use std::path::PathBuf;

use anyhow::bail;
use caravan_cli::exit::{Usage, unless_interrupted};
use caravan_cli::output::{self, count, size};
use caravan_collect::{Cards, RecoverError, RenamedFile, recover};

use super::progress::{log_event, progress};

#[derive(clap::Args)]
pub struct Args {
    /// The rovers' data folders, such as /media/you/rootfs/var/lib/caravan; they are only read
    #[arg(value_name = "DATA_DIR", required = true)]
    cards: Vec<PathBuf>,
    /// The folder to write the files to; nothing in it is replaced
    #[arg(long, alias = "to", value_name = "DIR")]
    out: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let cards = match Cards::open(&args.cards, &args.out, &log_event) {
        Err(error @ RecoverError::InsideCard(..)) => bail!(Usage(error.to_string())),
        opened => opened?,
    };
    let report = unless_interrupted(async { Ok(recover(&cards, &progress(false)).await?) }).await?;
    if report.nameless > 0 {
        log::warn!(
            "these cards hold parts of {} whose name isn't on them: it is on other cards, or the put never finished",
            count(report.nameless as u64, "large file")
        );
    }
    if args.json {
        output::json(out, &report)?;
    } else {
        let (files, bytes) = (count(report.files, "file"), size(report.size));
        writeln!(out, "Recovered {files} ({bytes}) into {}.", output::path(&args.out))?;
        for RenamedFile { name, to, why, .. } in &report.renamed {
            writeln!(out, "  {to} is {name}: {why}")?;
        }
    }
    if !report.missing.is_empty() {
        bail!("{} could not be recovered", count(report.missing.len() as u64, "file"));
    }
    Ok(())
}
