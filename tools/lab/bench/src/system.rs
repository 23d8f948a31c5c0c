//! What Caravan and Syncthing must both be able to do.

use std::path::PathBuf;

use crate::data::TestData;

/// A fleet that keeps files.
pub trait System {
    /// The process on each rover.
    fn processes(&self) -> Vec<u32>;
    /// Where the first rover's new files are to be written.
    fn inbox(&self) -> PathBuf;
    /// Returns once those are safe.
    fn store(&self, files: TestData) -> anyhow::Result<()>;
    /// Fails unless they really are.
    fn check(&mut self, files: TestData) -> anyhow::Result<()>;
}
