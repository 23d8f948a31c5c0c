//! The radio: rovers on a bridge, with their sending limited and every frame counted.

use std::fs;
use std::process::Command;

use anyhow::Context;
use caravan_netns::{INTERFACE, Network, run};

pub const BYTES_PER_SEC: f64 = 100e6 / 8.0;
/// The queue holds about what a Wi-Fi driver's does.
const LIMIT: &str = "root tbf rate 100mbit burst 64kb latency 50ms";

#[derive(Clone, Copy, PartialEq)]
pub enum Channel {
    /// Each rover sends at the full rate.
    Own,
    /// All rovers' frames go through one queue at that rate.
    Shared,
}

pub struct Radio {
    pub network: Network,
    pub rovers: usize,
    channel: Channel,
}

impl Radio {
    pub fn new(rovers: usize, channel: Channel) -> anyhow::Result<Self> {
        let radio = Self { network: Network::new(rovers)?, rovers, channel };
        if channel == Channel::Shared {
            run(Command::new("ip").args(["link", "add", "channel", "up", "type", "ifb"]), "")?;
            tc(&mut Command::new("env"), &format!("qdisc add dev channel {LIMIT}"))?;
        }
        for rover in 0..rovers {
            match channel {
                Channel::Own => tc(
                    &mut radio.network.command(Some(rover)),
                    &format!("qdisc add dev {INTERFACE} {LIMIT}"),
                )?,
                Channel::Shared => tc(
                    &mut Command::new("env"),
                    &format!(
                        "qdisc add dev port{rover} ingress\n\
                     filter add dev port{rover} ingress protocol all u32 match u32 0 0 action mirred egress redirect dev channel"
                    ),
                )?,
            }
        }
        Ok(radio)
    }

    /// The bytes of every frame that has been on the air, with its headers.
    pub fn bytes_sent(&self) -> anyhow::Result<f64> {
        // A frame that the shared queue drops never took airtime.
        let (prefix, column) =
            if self.channel == Channel::Shared { ("channel", 8) } else { ("port", 0) };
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

impl Drop for Radio {
    /// The next radio uses the same names, and the kernel takes its time over a dead namespace.
    fn drop(&mut self) {
        let shared = (self.channel == Channel::Shared).then(|| "channel".to_owned());
        let links = (0..self.rovers)
            .map(|rover| format!("port{rover}"))
            .chain(["air".to_owned()])
            .chain(shared);
        run(
            Command::new("ip").args(["-batch", "-"]),
            &String::from_iter(links.map(|it| format!("link delete {it}\n"))),
        )
        .ok();
    }
}

fn tc(place: &mut Command, script: &str) -> anyhow::Result<()> {
    run(place.args(["tc", "-batch", "-"]), &format!("{script}\n")).map(drop)
}

fn nft(script: &str) -> anyhow::Result<()> {
    run(Command::new("nft").args(["-f", "-"]), &format!("{script}\n")).map(drop)
}
