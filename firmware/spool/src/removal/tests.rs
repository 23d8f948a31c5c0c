//! Removal on real folders: with writers at awkward moments, and on drives that say no.

use std::fs;
use std::io::Write;
use std::process::Command;

use super::*;

/// Writes a file, and returns what the ledger has once it is stored.
fn stored(folder: &Path, name: &str, contents: &str) -> (PathBuf, LedgerEntry) {
    fs::write(folder.join(name), contents).unwrap();
    let stamp = FileStamp::of(&fs::metadata(folder.join(name)).unwrap());
    let hash = blake3::hash(contents.as_bytes()).into();
    (
        name.into(),
        LedgerEntry { stamp, device: 0, name: Name::new(name).unwrap(), hash, growths: 0 },
    )
}

/// A folder whose file `a` has been stored, and moved aside.
fn taken() -> (tempfile::TempDir, StagingDir, FileStamp) {
    let scratch = tempfile::tempdir().unwrap();
    let (_, entry) = stored(scratch.path(), "a", "first");
    let aside = StagingDir::open(File::open(scratch.path()).unwrap()).unwrap();
    let other = LedgerEntry { hash: [0; 32], ..entry.clone() };
    assert!(matches!(aside.take("a".as_ref(), &other), Ok(Some(RemovalOutcome::Differs))));
    assert!(matches!(aside.take("a".as_ref(), &entry), Ok(None)));
    (scratch, aside, entry.stamp)
}

fn remove(folder: &Path, files: &[(PathBuf, LedgerEntry)]) -> Vec<RemovalOutcome> {
    let outcomes = Remover::default().remove(&SpoolDir::new(folder.into()), files);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}

fn contents(folder: &Path) -> Vec<String> {
    let read = |entry: io::Result<fs::DirEntry>| fs::read_to_string(entry.unwrap().path()).unwrap();
    let mut all = Vec::from_iter(fs::read_dir(folder).unwrap().map(read));
    all.sort();
    all
}

#[test]
fn a_file_that_takes_the_name_meanwhile_is_not_the_one_deleted() {
    let (scratch, aside, stamp) = taken();
    fs::write(scratch.path().join("a"), "second").unwrap();
    assert!(matches!(delete(&aside.aside, "a".as_ref(), stamp), Ok(RemovalOutcome::Removed)));
    drop(aside);
    assert_eq!(contents(scratch.path()), ["second"]);
}

#[test]
fn a_file_that_is_opened_at_the_last_moment_goes_back_beside_any_successor() {
    let (scratch, aside, stamp) = taken();
    let mut late = File::options().append(true).open(scratch.path().join(ASIDE).join("a")).unwrap();
    fs::write(scratch.path().join("a"), "second").unwrap();
    assert!(matches!(delete(&aside.aside, "a".as_ref(), stamp), Ok(RemovalOutcome::InUse)));
    drop(aside);
    late.write_all(b", and more").unwrap();
    assert_eq!(contents(scratch.path()), ["first, and more", "second"]);
}

#[test]
fn a_refused_move_keeps_the_file_and_leaves_the_rest_unread() {
    let scratch = tempfile::tempdir().unwrap();
    let files = ["a", "b", "c"].map(|name| stored(scratch.path(), name, name));
    let aside = StagingDir::open(File::open(scratch.path()).unwrap()).unwrap();
    let in_the_way = scratch.path().join(ASIDE).join("b");
    fs::create_dir(&in_the_way).unwrap();
    let outcomes = aside.remove_all(&files.each_ref().map(|(path, entry)| (&**path, entry)));
    assert!(matches!(
        outcomes[..],
        [(_, RemovalOutcome::Refused(_)), (_, RemovalOutcome::Removed)]
    ));
    fs::remove_dir(in_the_way).unwrap();
    drop(aside);
    assert_eq!(contents(scratch.path()), ["b", "c"]);
}

#[test]
#[ignore = "needs root"]
fn a_full_drive_is_emptied_of_what_was_stored_and_of_nothing_else() {
    struct Drive(tempfile::TempDir);
    impl Drop for Drive {
        fn drop(&mut self) {
            Command::new("umount").arg("--lazy").arg(self.0.path()).output().ok();
        }
    }
    let drive = Drive(tempfile::tempdir().unwrap());
    let folder = drive.0.path();
    let room_for_three = ["-t", "tmpfs", "-o", "nr_inodes=4", "tmpfs"];
    assert!(Command::new("mount").args(room_for_three).arg(folder).status().unwrap().success());
    let mut files = ["a", "b", "c"].map(|name| stored(folder, name, name));
    assert!(is_full(&fs::create_dir(folder.join(ASIDE)).unwrap_err()));

    files[0].1.hash = [0; 32];
    assert!(matches!(remove(folder, &files)[..], [RemovalOutcome::Differs]));
    assert!(matches!(remove(folder, &files[1..])[..], [RemovalOutcome::Removed]));
    assert!(matches!(
        remove(folder, &files[1..])[..],
        [RemovalOutcome::Gone, RemovalOutcome::Removed]
    ));
    assert_eq!(contents(folder), ["a"]);
}
