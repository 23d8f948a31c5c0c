//! A radio made of network namespaces: each rover's `wlan0` is a port of one bridge.
//!
//! The bridge has a namespace of its own, so nothing here touches the machine's own network.

use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use super::succeed;

pub struct Field {
    prefix: String,
    rovers: usize,
}

impl Field {
    /// Rovers 1 to `rovers`, at 10.74.0.N with this prefix length, and with no default route.
    pub fn new(rovers: usize, prefix_len: u8) -> Self {
        static FIELDS: AtomicU32 = AtomicU32::new(0);
        let prefix =
            format!("caravan-{}-{}", std::process::id(), FIELDS.fetch_add(1, Ordering::Relaxed));
        let field = Self { prefix, rovers };
        for each in 0..=rovers {
            succeed(Command::new("ip").args(["netns", "add", &field.namespace(each)]));
        }
        field.run(0, "ip link add air up type bridge mcast_snooping 0");
        field.run(0, "nft add table bridge radio");
        field.run(0, "nft add chain bridge radio range { type filter hook forward priority 0 ; }");
        for rover in 1..=rovers {
            let namespace = field.namespace(rover);
            field.run(
                0,
                &format!(
                    "ip link add port{rover} up master air type veth peer wlan0 netns {namespace}"
                ),
            );
            field.run(rover, &format!("ip address add 10.74.0.{rover}/{prefix_len} dev wlan0"));
            field.run(rover, "ip link set wlan0 up");
            field.run(rover, "ip link set lo up");
        }
        field
    }

    /// Namespace 0 is the air.
    pub fn namespace(&self, rover: usize) -> String {
        format!("{}-{rover}", self.prefix)
    }

    pub fn command(&self, rover: usize, line: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.namespace(rover)]).args(line.split(' '));
        command
    }

    pub fn run(&self, rover: usize, line: &str) -> String {
        succeed(&mut self.command(rover, line))
    }

    /// Makes the frames that match an nftables expression vanish.
    pub fn lose(&self, frames: &str) {
        self.run(0, &format!("nft add rule bridge radio range {frames} drop"));
    }

    /// Puts a rover out of everyone's range. Its interface stays up.
    pub fn isolate(&self, rover: usize) {
        self.lose(&format!("iifname port{rover}"));
        self.lose(&format!("oifname port{rover}"));
    }

    pub fn heal(&self) {
        self.run(0, "nft flush chain bridge radio range");
    }

    pub fn limit_rate(&self, rover: usize, mbps: u32) {
        self.run(
            rover,
            &format!("tc qdisc add dev wlan0 root tbf rate {mbps}mbit burst 64kb latency 50ms"),
        );
    }

    pub fn bytes_sent(&self, rover: usize) -> u64 {
        self.run(rover, "cat /sys/class/net/wlan0/statistics/tx_bytes").trim().parse().unwrap()
    }
}

impl Drop for Field {
    fn drop(&mut self) {
        for each in 0..=self.rovers {
            Command::new("ip").args(["netns", "delete", &self.namespace(each)]).status().ok();
        }
    }
}
