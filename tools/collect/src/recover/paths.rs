//! Chooses the paths of recovered files, so that none replaces anything.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use caravan_core::Name;
use caravan_core::catalog::File;

use crate::disk::hash_file;

/// The longest part of a name that file systems take.
const LONGEST_PART: usize = 255;
/// With its dot. A longer one is taken for part of the name.
const LONGEST_EXTENSION: usize = 16;

/// A path in lower case, since a memory stick takes `A` for `a`.
pub fn case_folded(path: &Path) -> String {
    path.to_string_lossy().to_lowercase()
}

/// Whether nothing is at `path`, or this very file is.
pub fn is_free_for(path: &Path, file: &File) -> bool {
    if fs::symlink_metadata(path).is_err() {
        return true;
    }
    let hash = || hash_file(&fs::File::open(path)?);
    fs::metadata(path).is_ok_and(|found| found.is_file() && found.len() == file.version.size)
        && hash().is_ok_and(|hash| hash == file.version.hash)
}

/// Where `name` goes, and whether a folder on the way had to be tagged: something that is no folder
/// has its name, or one of the `cards` does. A `Name` has no `..` and no root, so it is within `dest`.
pub fn local_path(name: &Name, dest: &Path, cards: &[PathBuf]) -> (PathBuf, bool) {
    let mut parts = name.as_bytes().split(|&byte| byte == b'/').map(OsStr::from_bytes);
    let (last, mut path, mut is_diverted) = (parts.next_back(), dest.to_owned(), false);
    for folder in parts {
        path.push(folder);
        if path.canonicalize().is_ok_and(|real| !real.is_dir() || cards.contains(&real)) {
            (path, is_diverted) = (tagged(&path, "recovered"), true);
        }
    }
    (path.join(last.unwrap_or_default()), is_diverted)
}

/// `a/b.jpg` becomes `a/b.TAG.jpg`, so that it still opens as what it is.
pub fn tagged(path: &Path, tag: &str) -> PathBuf {
    let name = path.file_name().unwrap_or_default().as_bytes();
    let extension = path.extension().map(|extension| 1 + extension.len());
    let extension = extension.filter(|&len| len <= LONGEST_EXTENSION).unwrap_or(0);
    let (stem, extension) = name.split_at(name.len() - extension);

    let mut kept = stem.len().min(LONGEST_PART.saturating_sub(1 + tag.len() + extension.len()));
    // A Mac refuses a name with half a letter in it.
    while str::from_utf8(stem).is_ok_and(|stem| !stem.is_char_boundary(kept)) {
        kept -= 1;
    }
    let name = [&stem[..kept], b".", tag.as_bytes(), extension].concat();
    path.with_file_name(OsStr::from_bytes(&name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_goes_round_a_file_or_a_card_that_has_its_name() {
        let scratch = tempfile::tempdir().unwrap();
        let dest = scratch.path().canonicalize().unwrap();
        fs::write(dest.join("file"), "").unwrap();
        fs::create_dir(dest.join("card")).unwrap();
        for (name, to) in
            [("new/a", "new/a"), ("file/a", "file.recovered/a"), ("card/a", "card.recovered/a")]
        {
            let placed = local_path(&Name::new(name).unwrap(), &dest, &[dest.join("card")]);
            assert_eq!(placed, (dest.join(to), name != to));
        }
    }

    #[test]
    fn a_tag_goes_before_the_extension_and_costs_a_long_name_only_whole_letters() {
        assert_eq!(tagged(Path::new("a/b.jpg"), "older"), Path::new("a/b.older.jpg"));
        let long = format!("{}.jpg", "图".repeat(83));
        let expected = format!("{}.older.jpg", "图".repeat(81));
        assert_eq!(tagged(Path::new(&long), "older"), Path::new(&expected));
    }
}
