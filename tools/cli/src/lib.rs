//! What the host tool's commands share: finding an agent, showing results, and ending.

mod compat;
pub mod exit;
pub mod fleet;
pub mod output;
pub mod reach;

use std::env;
use std::path::PathBuf;

/// Caravan's folder within one of the user's own: the one that an XDG `variable` names, or else
/// the `usual` one in their home.
pub fn user_folder(variable: &str, usual: &str) -> Option<PathBuf> {
    let named = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let folder = named(variable).or_else(|| Some(named("HOME")?.join(usual)))?;
    Some(folder.join("caravan"))
}

/// Runs a command that talks to agents.
pub fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(command)
}
