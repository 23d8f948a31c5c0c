//! Where the fleet file is.

use std::path::PathBuf;

use super::{FleetError, FleetFile};

/// What a fleet file is called.
pub const FILE_NAME: &str = "fleet.toml";

/// The flag that names a fleet file.
#[derive(Clone, clap::Args)]
#[command(about = None, long_about = None)]
pub struct FleetFileArg {
    /// The fleet file [default: ./fleet.toml, or else the one that `caravan init` last made]
    #[arg(long = "fleet", value_name = "FILE", env = "CARAVAN_FLEET")]
    fleet_file: Option<PathBuf>,
}

impl FleetFileArg {
    /// Whether the user has named one.
    pub(crate) fn is_named(&self) -> bool {
        self.fleet_file.is_some()
    }

    /// The fleet, if there is one. Parent folders aren't searched, since they may be anyone's.
    pub(crate) fn find(&self) -> Result<Option<FleetFile>, FleetError> {
        // A link to a file that has moved is found too, and so gets an error that names it.
        let is_there = |path: &PathBuf| path.symlink_metadata().is_ok();
        let path = match &self.fleet_file {
            Some(folder) if folder.is_dir() => Some(folder.join(FILE_NAME)),
            Some(file) => Some(file.clone()),
            None => [Some(FILE_NAME.into()), usual_place()].into_iter().flatten().find(is_there),
        };
        path.map(|path| FleetFile::load(&path)).transpose()
    }

    /// The fleet, for a command that is nothing without one.
    pub fn require(&self) -> Result<FleetFile, FleetError> {
        self.find()?.ok_or(FleetError::Missing)
    }
}

/// Where this user's fleet file, or a link to it, is found from any folder.
pub fn usual_place() -> Option<PathBuf> {
    Some(crate::user_folder("XDG_CONFIG_HOME", ".config")?.join(FILE_NAME))
}
