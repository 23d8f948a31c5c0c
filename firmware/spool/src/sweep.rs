//! Goes through the ledger: it forgets the files that have gone, notices when all have at once,
//! picks those that are safe enough to remove, and has those stored again that damage has destroyed.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use caravan_core::{Assessment, BundleId};
use caravan_text::shown;

use crate::agent::Fleet;
use crate::backoff::{self, RemovalBackoff};
use crate::context::Spool;
use crate::folder::{FileStamp, is_absence};
use crate::ledger::LedgerEntry;
use crate::problems::{Topic, emptied};
use crate::removal::RemovalOutcome;

const PAGE: usize = 512;
const MIN_PAUSE: Duration = Duration::from_secs(1);
/// A card that stalled for a second mustn't put the next sweep off for minutes.
const MAX_PAUSE: Duration = Duration::from_secs(60);
/// The least pause after a sweep, as a multiple of the time that it took.
const PAUSE_WITH_REMOVAL: u32 = 20;
const PAUSE_WITHOUT: u32 = 200;

struct Sweep<'a> {
    spool: &'a Spool,
    refusals: &'a mut RemovalBackoff,
    /// The fleet, if files are to be removed or may have to be stored again.
    fleet: Option<Fleet>,
    removes: bool,
    /// The drive that the folder is on, if it has files. Only then are missing ones forgotten.
    device: Option<u64>,
    /// How many stored files were found in the folder.
    present: usize,
    /// How many files are missing and not forgotten.
    missing: usize,
    /// The time that went into removals, which doesn't lengthen the pause.
    removing: Duration,
    /// About the first file that has to stay, however long it waits.
    warning: Option<String>,
}

/// Sweeps at the start, and then on each request. While a file waits to be removed it also sweeps
/// unasked, because that depends on the rest of the fleet.
pub fn run(spool: &Spool, removes: bool, requests: &Receiver<()>) {
    // How many files were missing, as from another drive, while the folder had others.
    let mut accepted = 0;
    let mut refusals = RemovalBackoff::default();
    let pause = if removes { PAUSE_WITH_REMOVAL } else { PAUSE_WITHOUT };
    loop {
        let started = Instant::now();
        let root = fs::metadata(spool.folder.root()).ok();
        let device = root.as_ref().filter(|_| spool.folder.has_files()).map(MetadataExt::dev);
        refusals.expire(started);
        let asks_fleet = removes || spool.store.look_up(|it| it.has_damage()).unwrap_or(false);
        let mut sweep = Sweep {
            spool,
            refusals: &mut refusals,
            fleet: device.filter(|_| asks_fleet).and_then(|_| spool.agent.fleet().ok()),
            removes,
            device,
            present: 0,
            missing: 0,
            removing: Duration::ZERO,
            warning: None,
        };
        // The worker reports a ledger or a folder that can't be read.
        if root.is_some() && sweep.run().is_ok() {
            if device.is_some() {
                accepted = sweep.missing;
            }
            let is_emptied = sweep.missing > accepted;
            spool.problems.set(Topic::Emptied, is_emptied.then(|| emptied(&spool.folder)));
            spool.problems.set(Topic::Removal, sweep.warning);
        }
        let looked = started.elapsed().saturating_sub(sweep.removing);
        thread::sleep((looked * pause).clamp(MIN_PAUSE, MAX_PAUSE));
        if !removes || sweep.present == 0 {
            requests.recv().expect("the spool holds the sender");
        }
    }
}

impl Sweep<'_> {
    fn run(&mut self) -> io::Result<()> {
        let mut after = PathBuf::new();
        loop {
            let page = self.spool.ledger.page(&after, PAGE)?;
            let Some((last, _)) = page.last() else { return Ok(()) };
            after = last.clone();
            self.page(page)?;
        }
    }

    fn page(&mut self, page: Vec<(PathBuf, Option<LedgerEntry>)>) -> io::Result<()> {
        let (mut forgotten, mut safe, mut bundles) = (Vec::new(), Vec::new(), BTreeMap::new());
        for (path, entry) in page {
            let found = fs::symlink_metadata(self.spool.folder.root().join(&path));
            match (entry, found) {
                (Some(entry), Ok(found)) => {
                    self.present += 1;
                    if FileStamp::of(&found) != entry.stamp {
                        continue;
                    }
                    let Some(stored) = self.assess(&path, &entry, &mut bundles)? else { continue };
                    if !stored.possible.is_readable() {
                        // Without its entry, the next walk takes it for a new file.
                        forgotten.push(path);
                    } else if self.removes && stored.is_safe() {
                        match self.refusals.warning(&path) {
                            Some(warning) => _ = self.warning.get_or_insert_with(|| warning.into()),
                            None => safe.push((path, entry)),
                        }
                    }
                }
                (Some(_), Err(why)) if !is_absence(&why) => {}
                // It may be on a drive that isn't mounted.
                (Some(entry), Err(_)) if self.device != Some(entry.device) => self.missing += 1,
                _ => forgotten.push(path),
            }
        }
        // The folder may have been emptied since the sweep began.
        if !forgotten.is_empty() && !self.spool.folder.has_files() {
            forgotten.clear();
        }
        for files in safe.chunk_by(|(one, _), (other, _)| one.parent() == other.parent()) {
            self.remove(files, &mut forgotten);
        }
        // This may fail on a full card, where removal is needed most, so the sweep goes on.
        self.spool.ledger.remove(&forgotten).ok();
        Ok(())
    }

    /// How safely the fleet holds these very contents. `bundles` remembers each pack's answer.
    fn assess(
        &mut self,
        path: &Path,
        entry: &LedgerEntry,
        bundles: &mut BTreeMap<BundleId, Assessment>,
    ) -> io::Result<Option<Assessment>> {
        let Some(fleet) = self.fleet.as_ref().filter(|fleet| fleet.up_to_date) else {
            return Ok(None);
        };
        let store = &self.spool.store;
        let mut versions = store.look_up(|catalog| catalog.versions(&entry.name))?.into_iter();
        let Some(file) = versions.find(|file| !file.replaced && file.version.hash == entry.hash)
        else {
            if !self.removes {
                return Ok(None);
            }
            self.warning.get_or_insert_with(|| {
                let path = self.spool.folder.root().join(path);
                let advice = "`touch` it to store it again, or delete it";
                format!("the fleet doesn't have {}, so it stays; {advice}", shown(&path))
            });
            return Ok(None);
        };
        let bundle = file.id.bundle;
        if let Some(found) = bundles.get(&bundle) {
            return Ok(Some(found.clone()));
        }
        let found =
            store.look_up(|catalog| catalog.assess(bundle, file.stripes, &fleet.presence))?;
        Ok(Some(bundles.entry(bundle).or_insert(found).clone()))
    }

    /// Removes files of one folder, and adds those whose entries are now wrong to `forgotten`.
    fn remove(&mut self, files: &[(PathBuf, LedgerEntry)], forgotten: &mut Vec<PathBuf>) {
        let (started, before) = (Instant::now(), forgotten.len());
        let Spool { folder, remover, .. } = self.spool;
        let warning = |path: &Path, why: &io::Error| {
            format!("{} is safe, but can't be removed: {why}", shown(&folder.root().join(path)))
        };
        for (path, outcome) in remover.remove(folder, files) {
            match outcome {
                RemovalOutcome::Removed | RemovalOutcome::Differs => {
                    forgotten.push(path.to_owned())
                }
                RemovalOutcome::InUse | RemovalOutcome::Gone => {}
                RemovalOutcome::Blocked(why) => {
                    self.warning.get_or_insert_with(|| warning(path, &why));
                }
                RemovalOutcome::Refused(why) => {
                    let (warning, minutes) = (warning(path, &why), backoff::PAUSE.as_secs() / 60);
                    let warning = format!("{warning}; it is tried again every {minutes} minutes");
                    self.warning.get_or_insert_with(|| warning.clone());
                    self.refusals.add(path, warning, Instant::now());
                }
            }
        }
        self.removing += started.elapsed() * (forgotten.len() - before) as u32 / files.len() as u32;
    }
}
