//! `caravan recover`: rebuilds files from the data folders of dead rovers.

mod paths;
mod report;
mod rescue;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use caravan_cli::exit::{Usage, unless_interrupted};
use caravan_cli::output::{self, count};
use caravan_store::Salvage;

use self::rescue::Rescue;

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
    let (cards, dest) = (data_folders(&args.cards)?, args.out);
    check_outside(&dest, &cards)?;
    let scratch = fs::create_dir_all(&dest)
        .and_then(|()| tempfile::Builder::new().prefix(".caravan-").tempdir_in(&dest))
        .with_context(|| format!("can't write to {}", output::path(&dest)))?;
    let salvage = Salvage::open(&cards, scratch.path())?;
    drop(scratch);
    if salvage.logs == 0 {
        log::warn!("no card has a catalog log, so files that were deleted may come back");
    }

    let report = unless_interrupted(Rescue::new(&salvage, &cards, &dest)?.run()).await?;
    if report.nameless > 0 {
        log::warn!(
            "these cards hold parts of {} whose name isn't on them: it is on other cards, or the put never finished",
            count(report.nameless as u64, "large file")
        );
    }
    if args.json {
        output::json(out, &report)?;
    } else {
        report.show(&dest, out)?;
    }
    if !report.missing.is_empty() {
        bail!("{} could not be recovered", count(report.missing.len() as u64, "file"));
    }
    Ok(())
}

/// One card that is blank or unreadable mustn't stand in the way of the others.
fn data_folders(named: &[PathBuf]) -> anyhow::Result<Vec<PathBuf>> {
    let mut cards = Vec::new();
    for path in named {
        match fs::read_dir(path).and_then(|_| path.canonicalize()) {
            Ok(card) if cards.contains(&card) => {}
            Ok(card) if Salvage::recognises(&card) => cards.push(card),
            Ok(_) => log::warn!("{} has no shards and no catalog log", output::path(path)),
            Err(error) => log::warn!("can't read {}: {error}", output::path(path)),
        }
    }
    if cards.is_empty() {
        bail!(
            "there is nothing to recover from; name the folders that the agents had as --data-dir"
        );
    }
    Ok(cards)
}

fn check_outside(dest: &Path, cards: &[PathBuf]) -> anyhow::Result<()> {
    let real = caravan_text::real_path(dest);
    match cards.iter().find(|card| real.starts_with(card)) {
        Some(card) => bail!(Usage(format!(
            "{} is inside the data folder {}; give --out a folder on another disk",
            output::path(dest),
            output::path(card)
        ))),
        None => Ok(()),
    }
}
