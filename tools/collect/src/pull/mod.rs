//! `caravan pull`: a file is read into a draft, checked, synced, and only then given a name.

mod drafts;
mod folder;
mod mark;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, bail};
use caravan_cli::exit::Usage;
use caravan_cli::output;
use caravan_protocol::api::collect::Version;

use self::drafts::Drafts;
use self::folder::Folder;
use super::fleet::{self, Fleet, Miss};
use super::{CommonArgs, Tally};
use crate::disk::Syncer;

/// Small files are read and synced together, this much at a time.
const BATCH: u64 = 64 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to collect into; nothing in it that you have made or changed is overwritten
    dir: PathBuf,
    #[command(flatten)]
    common: CommonArgs,
}

struct Pull {
    fleet: Fleet,
    folder: Folder,
    drafts: Drafts,
    tally: Tally,
}

pub async fn run(Args { dir, common }: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    if dir.to_string_lossy().contains("://") {
        bail!(Usage("`pull` collects into a folder; `caravan offload` uploads to a bucket".into()));
    }
    let (json, is_everything) = (common.json, common.only.is_none());
    let tally = Tally::new();
    let mut fleet = Fleet::reach(common, tally.bar.clone()).await?;
    // Before the folder is made, so that an agent out of reach leaves nothing behind.
    let mut page = fleet.next_page().await?;
    let cannot_write = || format!("can't write to {}", output::path(&dir));
    let folder = Folder::lock(&dir).with_context(cannot_write)?;
    let drafts = Drafts::open(folder.root()).with_context(cannot_write)?;

    let mut pull = Pull { fleet, folder, drafts, tally };
    let pulled = async {
        while let Some(versions) = page {
            pull.page(versions).await?;
            page = pull.fleet.next_page().await?;
        }
        anyhow::Ok(())
    };
    let pulled = pulled.await;
    let is_complete = pulled.is_ok() && is_everything && pull.tally.failed == 0;
    pull.drafts.close(pull.folder.root(), is_complete);
    pulled.context("the pull stopped; run it again to resume")?;
    if pull.tally.files > 0 {
        pull.folder.sync().with_context(cannot_write)?;
    }
    Tally { away: pull.fleet.away, ..pull.tally }.report(output::path(&dir), json, out)
}

impl Pull {
    async fn page(&mut self, versions: Vec<Version>) -> anyhow::Result<()> {
        let mut lacking = Vec::new();
        for version in versions {
            match self.folder.has(&version) {
                Ok(false) => lacking.push(version),
                Ok(true) => self.tally.present += u64::from(!version.name.is_folder()),
                Err(error) => self.tally.fail(&version.name, error),
            }
        }
        for batch in fleet::batches(&lacking, BATCH, |version| version.size) {
            let spoilt = self.fetch(batch).await?;
            self.fetch(&spoilt).await?;
        }
        Ok(())
    }

    /// Returns the versions whose old drafts turned out to be spoilt, as a power cut may leave them.
    async fn fetch(&mut self, versions: &[Version]) -> anyhow::Result<Vec<Version>> {
        let (mut whole, mut spoilt, mut syncer) = (Vec::new(), Vec::new(), Syncer::default());
        if versions.is_empty() {
            return Ok(spoilt);
        }
        let starts = Vec::from_iter(versions.iter().map(|version| self.drafts.so_far(version)));
        let rest = |(version, start): (&Version, &blake3::Hasher)| {
            fleet::part(version, start.count()..version.size)
        };
        let wanted = Vec::from_iter(versions.iter().zip(&starts).map(rest));
        let mut reading = self.fleet.read(&wanted).await?;
        for (version, mut hasher) in versions.iter().zip(starts) {
            let resumed = hasher.count();
            let mut draft = self.drafts.append(version, resumed)?;
            let read = reading.next(&mut draft, &mut hasher).await?;
            match read.and_then(|()| fleet::check(version, &hasher)) {
                Ok(()) => {
                    mark::finish(&draft, version);
                    syncer.add(draft)?;
                    self.tally.resumed += resumed;
                    whole.push(version);
                    continue;
                }
                Err(Miss::Write(error)) if error.kind() == io::ErrorKind::StorageFull => {
                    return Err(error).with_context(|| format!("can't write {}", version.name));
                }
                // The draft stays, for a pull that has the missing rovers in reach to go on from.
                Err(why @ Miss::Unreadable(_)) if hasher.count() > 0 => {
                    self.tally.fail(&version.name, why);
                    continue;
                }
                Err(Miss::WrongHash) if resumed > 0 => spoilt.push(version.clone()),
                Err(Miss::Gone) => {}
                Err(why) => self.tally.fail(&version.name, why),
            }
            self.drafts.discard(version);
        }
        drop(reading);
        syncer.finish()?;
        for version in whole {
            match self.folder.land(version, self.drafts.place(version)) {
                Ok(spare) => self.tally.copied(&version.name, version.size, spare),
                Err(error) => self.tally.fail(&version.name, error),
            }
        }
        Ok(spoilt)
    }
}
