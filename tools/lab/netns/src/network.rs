//! The wiring: a namespace for each rover, whose interface is a port of one bridge.
//!
//! The bridge is in the caller's own namespace, and its address is the laptop's.

use std::net::Ipv4Addr;
use std::process::{Command, Stdio};

use anyhow::Context;

use super::process::{Process, batch};

/// What each rover's interface is called.
pub const INTERFACE: &str = "wlan0";
/// The bridge's own address.
pub const LAPTOP: Ipv4Addr = Ipv4Addr::new(10, 74, 0, 254);
/// Where broadcasts go.
pub const BROADCAST: Ipv4Addr = Ipv4Addr::new(10, 74, 0, 255);

/// Rovers on a bridge. The caller must be in a network namespace of its own.
pub struct Network {
    /// Each keeps a rover's namespace alive until its input is closed.
    holders: Vec<Process>,
}

/// A rover's address; they are numbered from zero.
pub fn address(rover: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 74, 0, rover as u8 + 1)
}

impl Network {
    /// The port of rover N on the bridge is called `portN`.
    pub fn new(rovers: usize) -> anyhow::Result<Self> {
        let mut network = Self { holders: Vec::new() };
        let mut bridge = format!(
            "link set lo up\n\
             link add air address 02:00:00:00:01:00 up type bridge mcast_snooping 0\n\
             address add {LAPTOP}/24 dev air\n"
        );
        for rover in 0..rovers {
            let mut holder = Command::new("unshare");
            holder.args(["--net", "sh", "-c", "echo; read -r _"]).stdin(Stdio::piped());
            let holder = Process::start_helper(&mut holder)?;
            let holder = holder.context("can't make a rover's network namespace")?;
            // Without the limit on segments, 64 KiB would cross a slow link as one frame.
            bridge += &format!(
                "link add port{rover} up master air type veth peer name {INTERFACE} \
                 address {} gso_max_segs 1 netns {}\n",
                hardware_address(rover),
                holder.id()
            );
            network.holders.push(holder);
        }
        batch(&mut Command::new("ip"), &bridge)?;

        for rover in 0..rovers {
            // A Pi's TCP uses cubic, whatever this machine's does.
            let mut script = format!(
                "link set lo up\n\
                 address add {}/24 broadcast {BROADCAST} dev {INTERFACE} noprefixroute\n\
                 link set {INTERFACE} up\n\
                 route add 10.74.0.0/24 dev {INTERFACE} congctl cubic\n",
                address(rover)
            );
            // Learned entries would count against a limit that the whole machine shares.
            for peer in (0..rovers).filter(|&peer| peer != rover) {
                let (ip, mac) = (address(peer), hardware_address(peer));
                script +=
                    &format!("neighbour add {ip} lladdr {mac} dev {INTERFACE} nud permanent\n");
            }
            batch(network.command(Some(rover)).arg("ip"), &script)?;
        }
        Ok(network)
    }

    /// `nsenter`'s flag for a rover's namespace, or for the bridge's.
    pub fn entrance(&self, rover: Option<usize>) -> String {
        let process = rover.map_or_else(std::process::id, |rover| self.holders[rover].id());
        format!("--net=/proc/{process}/ns/net")
    }

    /// Runs its arguments there.
    pub fn command(&self, rover: Option<usize>) -> Command {
        let mut command = Command::new("nsenter");
        command.args([&self.entrance(rover), "--"]);
        command
    }
}

fn hardware_address(rover: usize) -> String {
    format!("02:00:00:00:00:{:02x}", rover + 1)
}
