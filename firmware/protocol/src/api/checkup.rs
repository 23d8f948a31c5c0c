//! What `caravan doctor` asks of a rover, beyond its status. The agent gives facts, and the host
//! tool judges them.

use serde::{Deserialize, Serialize};

/// What the host tool wants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Reply::Machine`].
    Machine,
}

/// What the agent answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The machine that it runs on.
    Machine(Machine),
}

/// The state of a rover's hardware.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Machine {
    /// Its Wi-Fi interfaces, or why they can't be examined.
    pub radios: Result<Vec<Radio>, String>,
    /// What keeps its heartbeats from going out.
    pub heartbeat_problems: Vec<String>,
    /// Why its card takes no shards.
    pub card_trouble: Option<String>,
    /// Why its spool stores nothing.
    pub spool_trouble: Option<String>,
    /// Whether its data folder is in memory or on an overlay, and so may not outlast a reboot.
    pub volatile_folder: bool,
    /// Whether its supply's voltage is too low, on a Pi.
    pub undervoltage: Option<bool>,
}

/// One Wi-Fi interface, as `iw` describes it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Radio {
    /// Such as `wlan0`.
    pub interface: String,
    /// Such as `IBSS`, which is ad-hoc, or `managed`.
    pub mode: String,
    /// The name of the network that it has joined.
    pub ssid: Option<String>,
    /// The channel that it is on.
    pub channel: Option<u16>,
    /// The address of its ad-hoc cell, or of its access point.
    pub cell: Option<String>,
    /// Whether it dozes between frames.
    pub power_saving: Option<bool>,
}
