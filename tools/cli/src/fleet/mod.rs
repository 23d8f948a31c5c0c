//! The fleet file, which `caravan init` writes: a team's rovers, their settings and their key.
//!
//! Everything in it is checked as it is read, so that a name or an address from a [`FleetFile`] is
//! safe in a command line, a script or a config file.

mod find;
mod parse;
mod settings;
#[cfg(test)]
mod tests;
mod values;

use std::io;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use caravan_input::text::read_at_most;
pub use caravan_input::toml::quoted;

pub use self::find::{FILE_NAME, FleetFileArg, usual_place};
pub use self::settings::AgentSettings;
pub use self::values::{Login, host_name, parse_address, parse_country, parse_name, parse_user};
pub use crate::compat::*;

/// As many as one ad-hoc network has addresses for, with a few left for laptops.
const MAX_ROVERS: usize = 240;
const MAX_FILE_BYTES: u64 = 256 << 10;

/// A fleet file's contents.
#[derive(Clone, Debug, PartialEq)]
pub struct FleetFile {
    /// Where the file is, with links followed.
    pub path: PathBuf,
    /// The fleet's key.
    pub key_file: PathBuf,
    /// The ad-hoc network to set up on the rovers, if the team wants one.
    pub adhoc: Option<Adhoc>,
    /// The rovers, in the file's order.
    pub rovers: Vec<RoverEntry>,
}

/// One rover of a fleet file.
#[derive(Clone, Debug, PartialEq)]
pub struct RoverEntry {
    /// What people call it.
    pub name: String,
    /// Its agent's `HOST:PORT`.
    pub address: String,
    /// How to log in to it.
    pub login: Login,
    /// Its agent's settings: the fleet's, and its own over those.
    pub settings: AgentSettings,
}

/// A Wi-Fi network without an access point.
#[derive(Clone, Debug, PartialEq)]
pub struct Adhoc {
    /// The rovers' Wi-Fi interface.
    pub interface: String,
    /// The network's name.
    pub ssid: String,
    /// Its channel.
    pub channel: u16,
    /// The two letters of the country whose radio rules apply.
    pub country: String,
    /// Whether batman-adv relays between rovers that can't hear each other.
    pub mesh: bool,
}

/// Why a fleet file can't be used.
#[derive(Debug, thiserror::Error)]
pub enum FleetError {
    /// None was named, and none is in the usual places.
    #[error(
        "there is no {FILE_NAME} here, and `caravan init` has not been run; run it, or name a fleet file with --fleet"
    )]
    Missing,
    /// The file system failed.
    #[error("can't read the fleet file {0:?}: {1}; name it with --fleet, or run `caravan init`")]
    Unreadable(PathBuf, io::Error),
    /// It has a mistake.
    #[error("in the fleet file {0:?}: {1}")]
    Mistake(PathBuf, String),
    /// A command needs a rover, and it lists none.
    #[error("the fleet file {0:?} lists no rover yet; add a [[rover]] with a name and an address")]
    Empty(PathBuf),
    /// It lists no rover of this name, but these.
    #[error("the fleet file {0:?} has no rover called {1:?}; it has {2}")]
    NoRover(PathBuf, String, String),
}

impl FleetFile {
    /// Reads a fleet file, however its editor saved it.
    pub fn load(path: &Path) -> Result<Self, FleetError> {
        let unreadable = |error| FleetError::Unreadable(path.into(), error);
        let path = path.canonicalize().map_err(unreadable)?;
        let Some(text) = read_at_most(&path, MAX_FILE_BYTES).map_err(unreadable)? else {
            let why = "it is over 256 KiB, so it can't be the right file".into();
            return Err(FleetError::Mistake(path, why));
        };
        Self::parse(&text, &path)
    }

    /// Reads the text of a fleet file that is, or will be, at `path`.
    pub fn parse(text: &str, path: &Path) -> Result<Self, FleetError> {
        parse::fleet(text, path).map_err(|why| FleetError::Mistake(path.into(), why))
    }

    /// The rover of this name, in any letter case.
    pub fn rover(&self, name: &str) -> Option<&RoverEntry> {
        self.rovers.iter().find(|rover| rover.name.eq_ignore_ascii_case(name))
    }

    /// The rovers with these names, each once, or all of them if there are no names.
    pub fn choose(&self, names: &[String]) -> Result<Vec<&RoverEntry>, FleetError> {
        if self.rovers.is_empty() {
            return Err(FleetError::Empty(self.path.clone()));
        }
        let mut chosen = Vec::new();
        for name in names {
            let rover = self.rover(name).ok_or_else(|| {
                let known: Vec<_> = self.rovers.iter().map(|rover| rover.name.as_str()).collect();
                FleetError::NoRover(self.path.clone(), name.clone(), known.join(", "))
            })?;
            if !chosen.contains(&rover) {
                chosen.push(rover);
            }
        }
        Ok(if names.is_empty() { self.rovers.iter().collect() } else { chosen })
    }
}

impl RoverEntry {
    /// Its agent's port.
    pub fn port(&self) -> u16 {
        values::split_port(&self.address).1.unwrap_or(caravan_protocol::DEFAULT_PORT)
    }

    /// Its IPv4 address, if that is how the file names it. On an ad-hoc network it always is.
    pub fn ip(&self) -> Option<Ipv4Addr> {
        values::split_port(&self.address).0.parse().ok()
    }
}

impl Adhoc {
    /// The channel's frequency in MHz, if a Pi may start an ad-hoc network on it.
    pub fn frequency(&self) -> Option<u16> {
        match self.channel {
            1..=13 => Some(2407 + 5 * self.channel),
            36 | 40 | 44 | 48 | 149 | 153 | 157 | 161 | 165 => Some(5000 + 5 * self.channel),
            _ => None,
        }
    }
}
