//! A running spool on a lone store: what wakes its threads, and that nothing else does.

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use caravan_core::catalog::{Author, Fact};
use caravan_core::{BootId, BundleId, Name, RoverId};
use caravan_store::{Folder, Limits, Synced};
use tempfile::TempDir;

use super::*;

struct LoneRover {
    store: Arc<Store>,
    /// Each sweep that may remove files asks about the fleet once.
    sweeps: Arc<AtomicUsize>,
}

impl Agent for LoneRover {
    fn fleet(&self) -> io::Result<Fleet> {
        self.sweeps.fetch_add(1, SeqCst);
        Ok(Fleet { up_to_date: true, ..Fleet::default() })
    }

    fn catch_up(&self) {}

    fn begin_put(&self) {}

    fn record(&self, fact: Fact) -> io::Result<()> {
        self.store.record(vec![fact]).map(drop)
    }

    fn hold(&self, stripe: Synced) -> io::Result<()> {
        self.store.hold(vec![stripe]).map(drop)
    }

    fn abandon(&self, bundle: BundleId) -> io::Result<()> {
        self.store.abandon(bundle).map(drop)
    }
}

struct Rig {
    _scratch: TempDir,
    folder: PathBuf,
    store: Arc<Store>,
    sweeps: Arc<AtomicUsize>,
    problems: Problems,
}

impl Rig {
    fn start(removes: bool) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let (rover, boot, name) = (RoverId(1), BootId(1), "r".to_owned());
        let author = Author { rover, boot, epoch: 1, name, group: Default::default() };
        let data = Folder::lock(&scratch.path().join("data")).unwrap();
        let store = Arc::new(Store::open(data, author, Limits::default()).unwrap());
        let (folder, sweeps) = (scratch.path().join("spool"), Arc::<AtomicUsize>::default());
        let mut flags = Flags::default();
        (flags.dir, flags.spool_remove) = (Some(folder.clone()), Some(removes));
        flags.spool_code = Some(Code::new(1, 0).unwrap());
        let agent = Box::new(LoneRover { store: store.clone(), sweeps: sweeps.clone() });
        let problems = start(flags, store.clone(), agent).unwrap();
        Self { _scratch: scratch, folder, store, sweeps, problems }
    }

    fn store_file(&self, file: &str, size: usize) {
        fs::write(self.folder.join(file), vec![7; size]).unwrap();
        let name = Name::new(format!("r/{file}")).unwrap();
        wait_until(file, || self.store.look_up(|catalog| catalog.file(&name)).unwrap().is_some());
    }

    fn warns(&self, words: &str) -> bool {
        self.problems.warnings().iter().any(|warning| warning.contains(words))
    }
}

/// Gives up before the next full walk, so that only an event can have had the effect.
fn wait_until(what: &str, is_so: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(20);
    while !is_so() {
        assert!(Instant::now() < deadline, "timed out: {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn new_files_deletions_and_a_replaced_folder_are_all_noticed() {
    let rig = Rig::start(false);
    let files = [("small", 10), ("next pack", 10), ("large", 3 << 20)];
    files.iter().for_each(|&(file, size)| rig.store_file(file, size));
    files.iter().for_each(|(file, _)| fs::remove_file(rig.folder.join(file)).unwrap());
    wait_until("the emptying", || rig.warns("has been emptied"));
    fs::remove_dir(&rig.folder).unwrap();
    wait_until("the missing folder", || rig.warns("can't read the spool folder"));
    fs::create_dir(&rig.folder).unwrap();
    rig.store_file("later", 10);
    wait_until("the warnings to go", || rig.problems.warnings().is_empty());
}

#[test]
fn the_sweep_stops_once_no_file_waits_to_be_removed() {
    let rig = Rig::start(true);
    // A file that is still open is never stored, and keeps the folder from being empty.
    let _open = fs::File::create(rig.folder.join("open")).unwrap();
    rig.store_file("safe", 10);
    wait_until("the removal", || !rig.folder.join("safe").exists());
    let before = rig.sweeps.load(SeqCst);
    thread::sleep(Duration::from_secs(6));
    // One more finds the ledger empty, and the removal's own events ask for two at most.
    assert!(rig.sweeps.load(SeqCst) <= before + 3);
}
