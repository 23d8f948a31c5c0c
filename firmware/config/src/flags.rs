//! The agent's flags, in the order and under the headings of `--help`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use caravan_hal::{battery, gps, imu};
use caravan_policy::forecast::Model;
use caravan_policy::select::Policy;
use caravan_policy::units::Metres;
use caravan_text::{parse_listen, parse_name, parse_peer, parse_seconds, parse_size};

use crate::values::{parse_range, parse_rate, parse_record_limit, parse_weight};

const REQUIRED: &str = "Required, here or in the config file";
const RADIO: &str = "Radio";
const SENSORS: &str = "Sensors";
const STORAGE: &str = "Space and repair";
const WATCHING: &str = "Flight log and metrics";
const PLACEMENT: &str = "Choosing peers";

/// The agent's flags. Each is also a key of the config file.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Flags {
    /// Read settings from this TOML file; its keys are these flags' names, and flags win
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,

    /// What people call this rover, such as r1; no two rovers should share a name
    #[arg(long, value_parser = parse_name, help_heading = REQUIRED)]
    pub(crate) name: Option<String>,
    /// The folder for this rover's shards and its catalog of the fleet's files
    #[arg(long, value_name = "DIR", help_heading = REQUIRED)]
    pub(crate) data_dir: Option<PathBuf>,
    /// The fleet's key, from `caravan init` or `caravan keygen`
    #[arg(long, value_name = "FILE", help_heading = REQUIRED)]
    pub(crate) key_file: Option<PathBuf>,

    /// Find other rovers by broadcasting heartbeats on this network interface, such as wlan0; may be repeated
    #[arg(long, value_name = "NAME", help_heading = RADIO)]
    pub(crate) interface: Vec<String>,
    /// Send heartbeats to this rover too; may be repeated, but one is enough to find the rest
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_peer, help_heading = RADIO)]
    pub(crate) peer: Vec<String>,
    /// Where to listen, for both UDP and TCP; port 0 picks a free one [default: 0.0.0.0:7410]
    #[arg(long, value_name = "IP:PORT", value_parser = parse_listen, help_heading = RADIO)]
    pub(crate) listen: Option<SocketAddr>,
    /// About how far the radio reaches; it sizes groups, and link forecasts start from it [default: 100]
    #[arg(long, value_name = "METRES", value_parser = parse_range, help_heading = RADIO)]
    pub(crate) range: Option<Metres>,
    /// Stay in the group of this name [default: rovers that travel together form a group]
    #[arg(long, value_name = "NAME", value_parser = parse_name, help_heading = RADIO)]
    pub(crate) group: Option<String>,

    /// Where positions come from: a serial device such as /dev/serial0[,baud=RATE], gpsd://HOST:PORT, replay:FILE, fixed:LAT,LON or none [default: none]
    #[arg(long, value_name = "SOURCE", help_heading = SENSORS)]
    pub(crate) gps: Option<gps::Source>,
    /// An MPU-6050, 6500 or 9250, to follow the rover through gaps in GPS: i2c:BUS[:ADDRESS], such as i2c:1, or none [default: none]
    #[arg(long, value_name = "SOURCE", help_heading = SENSORS)]
    pub(crate) imu: Option<imu::Source>,
    /// Where the charge is read: ina219:BUS[:ADDRESS],empty=VOLTS,full=VOLTS; power_supply[:NAME] for one that Linux knows; fixed:PERCENT; or none [default: none]
    #[arg(long, value_name = "SOURCE", help_heading = SENSORS)]
    pub(crate) battery: Option<battery::Source>,

    /// The most space that shards may take, such as 500MiB [default: the card, less the reserve]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = STORAGE)]
    pub(crate) capacity: Option<u64>,
    /// Free space to leave on the card for the robot [default: 5% of the card, up to 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = STORAGE)]
    pub(crate) reserve: Option<u64>,
    /// How long a rover may be silent before its shards are rebuilt elsewhere; a tenth of this for files that one more loss would destroy [default: 900]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, help_heading = STORAGE)]
    pub(crate) grace: Option<Duration>,
    /// The rest between scrubs, each of which checks all of this rover's shards for damage [default: 86400, a day]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, help_heading = STORAGE)]
    pub(crate) scrub_every: Option<Duration>,
    /// How much a scrub reads each second [default: 1MiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_rate, help_heading = STORAGE)]
    pub(crate) scrub_rate: Option<u64>,

    #[command(flatten, next_help_heading = "Storing what appears in a folder")]
    pub(crate) spool: crate::spool::Flags,

    /// Write a flight log of what this rover senses and decides here, for `caravan replay`
    #[arg(long, value_name = "DIR", help_heading = WATCHING)]
    pub(crate) record: Option<PathBuf>,
    /// The most space that this rover's flight log may take; the oldest goes first [default: 512MiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_record_limit, help_heading = WATCHING)]
    pub(crate) record_limit: Option<u64>,
    #[command(flatten, next_help_heading = WATCHING)]
    pub(crate) metrics: crate::metrics::Flags,

    /// How the peers for a file's shards are chosen: caravan, or for comparison badp, random or storage [default: caravan]
    #[arg(long, value_name = "NAME", help_heading = PLACEMENT)]
    pub(crate) policy: Option<Policy>,
    /// How links are forecast: caravan, or for comparison badp or average [default: the policy's own]
    #[arg(long, value_name = "NAME", help_heading = PLACEMENT)]
    pub(crate) model: Option<Model>,
    /// What counts in a peer's favour, from 0 (its battery and bandwidth alone) to 1 (its free space alone) [default: 0.5]
    #[arg(long, value_name = "WEIGHT", value_parser = parse_weight, help_heading = PLACEMENT)]
    pub(crate) beta: Option<f64>,
    /// How far ahead links are forecast [default: 1 to 10, by speed and range]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, help_heading = PLACEMENT)]
    pub(crate) horizon: Option<Duration>,

    #[command(flatten, next_help_heading = "Evening out load")]
    pub(crate) balance: crate::balance::Flags,
    #[command(flatten, next_help_heading = "Shared files")]
    pub(crate) replicas: crate::replicas::Flags,
}
