//! What every part of the benchmark needs.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::bail;

use crate::data::TestData;
use crate::table::ResultTable;

pub struct Bench {
    pub programs: PathBuf,
    pub scratch: tempfile::TempDir,
    /// What each size is divided by.
    pub shrink: u64,
    pub table: ResultTable,
}

impl Bench {
    /// An empty folder, which goes when it is dropped.
    pub fn folder(&self) -> anyhow::Result<tempfile::TempDir> {
        Ok(tempfile::tempdir_in(self.scratch.path())?)
    }

    pub fn large_file(&self) -> TestData {
        TestData { count: 1, size: (100 << 20) / self.shrink }
    }

    pub fn small_files(&self) -> TestData {
        TestData { count: 5000 / self.shrink, size: 4 << 10 }
    }
}

/// Looks every `pause` until `is_done`, for at most ten minutes.
pub fn wait_for(
    what: &str,
    pause: Duration,
    mut is_done: impl FnMut() -> anyhow::Result<bool>,
) -> anyhow::Result<()> {
    let started = Instant::now();
    while !is_done()? {
        if started.elapsed() > Duration::from_mins(10) {
            bail!("gave up waiting for {what}");
        }
        std::thread::sleep(pause);
    }
    Ok(())
}
