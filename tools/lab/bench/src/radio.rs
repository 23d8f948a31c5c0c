//! The radio: rovers on a bridge, with their sending limited and every frame counted.

use std::fs;
use std::process::Command;

use anyhow::Context;
use caravan_netns::{INTERFACE, Network, batch, run};

pub const BYTES_PER_SEC: f64 = 100e6 / 8.0;
/// The queue holds about what a Wi-Fi driver's does.
const LIMIT: &str = "root tbf rate 100mbit burst 64kb latency 50ms";
/// Sends every frame that enters a port through the shared queue.
const REDIRECT: &str =
    "ingress protocol all u32 match u32 0 0 action mirred egress redirect dev channel";

#[derive(Clone, Copy, PartialEq)]
pub enum Medium {
    /// Each rover sends at the full rate.
    Own,
    /// All rovers' frames go through one queue at that rate.
    Shared,
}

pub struct ShapedLan {
    pub network: Network,
    pub rovers: usize,
    channel: Medium,
}

impl ShapedLan {
    pub fn new(rovers: usize, channel: Medium) -> anyhow::Result<Self> {
        let radio = Self { network: Network::new(rovers)?, rovers, channel };
        if channel == Medium::Shared {
            batch(&mut Command::new("ip"), "link add channel up type ifb\n")?;
            batch(&mut Command::new("tc"), &format!("qdisc add dev channel {LIMIT}\n"))?;
        }
        for rover in 0..rovers {
            let (place, script) = match channel {
                Medium::Own => (Some(rover), format!("qdisc add dev {INTERFACE} {LIMIT}\n")),
                Medium::Shared => (
                    None,
                    format!(
                        "qdisc add dev port{rover} ingress\nfilter add dev port{rover} {REDIRECT}\n"
                    ),
                ),
            };
            batch(radio.network.command(place).arg("tc"), &script)?;
        }
        Ok(radio)
    }

    /// The bytes of every frame that has been on the air, with its headers.
    pub fn bytes_sent(&self) -> anyhow::Result<f64> {
        // A frame that the shared queue drops never took airtime.
        let (prefix, column) =
            if self.channel == Medium::Shared { ("channel", 8) } else { ("port", 0) };
        let counters = fs::read_to_string("/proc/self/net/dev")?;
        let ports = counters
            .lines()
            .filter_map(|line| line.trim_start().strip_prefix(prefix)?.split_once(':'));
        let bytes =
            ports.map(|(_, counts)| counts.split_whitespace().nth(column)?.parse::<f64>().ok());
        bytes.sum::<Option<f64>>().context("can't read the interfaces' counters")
    }

    /// Makes every frame vanish, while the interfaces stay up.
    pub fn jam(&self) -> anyhow::Result<()> {
        nft(
            "add table bridge jam\nadd chain bridge jam frames { type filter hook forward priority 0 ; policy drop ; }",
        )
    }

    pub fn clear(&self) -> anyhow::Result<()> {
        nft("delete table bridge jam")
    }
}

impl Drop for ShapedLan {
    /// The next radio uses the same names, and the kernel takes its time over a dead namespace.
    fn drop(&mut self) {
        let mut links = Vec::from_iter((0..self.rovers).map(|rover| format!("port{rover}")));
        links.push("air".to_owned());
        links.extend((self.channel == Medium::Shared).then(|| "channel".to_owned()));
        let script = String::from_iter(links.iter().map(|link| format!("link delete {link}\n")));
        batch(&mut Command::new("ip"), &script).ok();
    }
}

fn nft(script: &str) -> anyhow::Result<()> {
    run(Command::new("nft").args(["-f", "-"]), &format!("{script}\n")).map(drop)
}
