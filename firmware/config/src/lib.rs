//! The agent's settings, from `flags` and from a TOML `file`.

mod balance;
mod file;
mod flags;
mod metrics;
#[doc(hidden)]
pub mod patterns;
mod replicas;
#[doc(hidden)]
pub mod spool;
mod values;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use caravan_core::Settings;
use caravan_hal::Sources;
use caravan_recorder::Options;
use caravan_text::DEFAULT_PORT;

pub use self::file::check_config;
pub use self::flags::Flags;
use self::values::either;

/// Settings that are complete and agree with each other.
#[doc(hidden)]
pub struct Config {
    pub name: String,
    pub data_dir: PathBuf,
    pub key_file: PathBuf,
    pub listen: SocketAddr,
    pub interfaces: Vec<String>,
    pub group: Option<String>,
    pub peers: Vec<String>,
    pub sensors: Sources,
    pub capacity: Option<u64>,
    pub reserve: Option<u64>,
    pub scrub_rate: u64,
    pub scrub_every: Duration,
    pub record: Option<Options>,
    pub settings: Settings,
    pub spool: spool::Flags,
    pub metrics: Option<SocketAddr>,
}

#[derive(Debug, thiserror::Error)]
#[doc(hidden)]
pub enum ConfigError {
    #[error("in the config file {0}: {1}")]
    File(PathBuf, String),
    #[error("--{0} is required, as a flag or as a key of the --config file")]
    Missing(&'static str),
    #[error("an agent that listens on {0} stays on loopback and can't reach {1}; change --listen")]
    Loopback(SocketAddr, String),
    #[error("{0}")]
    Clash(String),
}

impl Config {
    pub fn resolve(flags: Flags) -> Result<Self, ConfigError> {
        let file = match &flags.config {
            Some(path) => file::read(path).map_err(|why| ConfigError::File(path.clone(), why))?,
            None => Flags::default(),
        };
        let usual = Settings::default();
        let policy = flags.policy.or(file.policy).unwrap_or(usual.policy);
        let everywhere = SocketAddr::from((Ipv4Addr::UNSPECIFIED, DEFAULT_PORT));
        let limit = flags.record_limit.or(file.record_limit).unwrap_or(Options::DEFAULT_LIMIT);
        let mut config = Self {
            spool: flags.spool.or(file.spool),
            metrics: flags.metrics.address(file.metrics),
            name: flags.name.or(file.name).ok_or(ConfigError::Missing("name"))?,
            data_dir: flags.data_dir.or(file.data_dir).ok_or(ConfigError::Missing("data-dir"))?,
            key_file: flags.key_file.or(file.key_file).ok_or(ConfigError::Missing("key-file"))?,
            listen: flags.listen.or(file.listen).unwrap_or(everywhere),
            interfaces: either(flags.interface, file.interface),
            group: flags.group.or(file.group),
            peers: either(flags.peer, file.peer),
            sensors: Sources {
                gps: flags.gps.or(file.gps).unwrap_or_default(),
                imu: flags.imu.or(file.imu).unwrap_or_default(),
                battery: flags.battery.or(file.battery).unwrap_or_default(),
            },

            capacity: flags.capacity.or(file.capacity),
            reserve: flags.reserve.or(file.reserve),

            record: flags.record.or(file.record).map(|folder| Options { folder, limit }),
            scrub_rate: flags.scrub_rate.or(file.scrub_rate).unwrap_or(1 << 20),
            scrub_every: flags.scrub_every.or(file.scrub_every).unwrap_or(Duration::from_hours(24)),
            settings: Settings {
                grace: flags.grace.or(file.grace).unwrap_or(usual.grace),
                policy,
                model: flags.model.or(file.model).unwrap_or(policy.model()),
                beta: flags.beta.or(file.beta).unwrap_or(usual.beta),
                range: flags.range.or(file.range).unwrap_or(usual.range),
                horizon: flags.horizon.or(file.horizon),
                ..usual
            },
        };
        config.spool.check(&config.data_dir, &config.key_file).map_err(ConfigError::Clash)?;
        flags.balance.or(file.balance).apply(&mut config.settings);
        flags.replicas.or(file.replicas).apply(&mut config.settings).map_err(ConfigError::Clash)?;
        let leaves_loopback =
            |peer: &&String| peer.parse().is_ok_and(|peer: SocketAddr| !peer.ip().is_loopback());
        if config.listen.ip().is_loopback()
            && let Some(peer) = config.peers.iter().find(leaves_loopback)
        {
            return Err(ConfigError::Loopback(config.listen, peer.clone()));
        }
        Ok(config)
    }
}
