//! The files that are stored. They don't compress, as camera frames don't.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use anyhow::ensure;

/// `count` files of `size` bytes each.
#[derive(Clone, Copy)]
pub struct TestData {
    pub count: u64,
    pub size: u64,
}

impl TestData {
    pub fn bytes(self) -> f64 {
        (self.count * self.size) as f64
    }

    /// Writes and syncs them, so that neither side pays for that later.
    pub fn write(self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder)?;
        for index in 0..self.count {
            let mut file =
                io::BufWriter::with_capacity(1 << 20, File::create(folder.join(name(index)))?);
            io::copy(&mut noise(index).take(self.size), &mut file)?;
        }
        Ok(rustix::fs::syncfs(File::open(folder)?)?)
    }

    /// Fails unless `folder` holds them all, to the last byte.
    pub fn check(self, folder: &Path) -> anyhow::Result<()> {
        for index in 0..self.count {
            let found = hash(File::open(folder.join(name(index)))?)?;
            let expected = hash(noise(index).take(self.size))?;
            ensure!(found == expected, "{} came back with other bytes", name(index));
        }
        Ok(())
    }
}

pub fn noise(seed: u64) -> impl Read {
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof()
}

fn hash(bytes: impl Read) -> io::Result<blake3::Hash> {
    Ok(blake3::Hasher::new().update_reader(bytes)?.finalize())
}

fn name(index: u64) -> String {
    format!("frame-{index:06}.jpg")
}

/// The bytes of the files directly in `folder`.
pub fn size(folder: &Path) -> io::Result<u64> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.metadata()?.len())).sum()
}
