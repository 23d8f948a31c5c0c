//! Makes and compares test files.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

/// Writes bytes that depend on the file's name and don't compress.
pub fn noise(path: &Path, size: u64) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let bytes =
        blake3::Hasher::new().update(path.file_name().unwrap().as_encoded_bytes()).finalize_xof();
    io::copy(
        &mut bytes.take(size),
        &mut io::BufWriter::with_capacity(1 << 20, File::create(path).unwrap()),
    )
    .unwrap();
}

/// Everything under `root`, with each file's hash.
pub fn digest(root: &Path) -> BTreeMap<PathBuf, Option<blake3::Hash>> {
    let describe = |path: PathBuf| {
        let hash = path.is_file().then(|| {
            blake3::Hasher::new().update_reader(File::open(&path).unwrap()).unwrap().finalize()
        });
        (path.strip_prefix(root).unwrap().to_owned(), hash)
    };
    WalkDir::new(root).into_iter().map(|entry| describe(entry.unwrap().into_path())).collect()
}

/// The size of all the files under `root`.
pub fn size(root: &Path) -> u64 {
    WalkDir::new(root)
        .into_iter()
        .flatten()
        .flat_map(|entry| entry.metadata())
        .map(|found| found.len())
        .sum()
}

/// The shard files in a data folder.
pub fn shards(data_dir: &Path) -> Vec<PathBuf> {
    fs::read_dir(data_dir.join("shards")).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// Flips one bit, as a worn card does.
pub fn flip_bit(path: &Path, offset: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[offset] ^= 0x10;
    fs::write(path, bytes).unwrap();
}
