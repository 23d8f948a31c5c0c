//! Makes the bridge behave as the simulator's radio, with `tc`.
//!
//! On the port that leads to a rover, each other rover has a queue that drains at their link's
//! rate, and holds nothing while the link is down. Its broadcasts go past that queue, or into one
//! that loses them. A link with frames waiting is on the air, and its neighbours share their time
//! with it.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use anyhow::Context;
use caravan_netns::{BROADCAST, address, batch, run};
use caravan_policy::units::Time;
use caravan_sim::fleet::World;

const FRAME: f64 = 1514.0;
/// The model's rates are of data, and a frame has headers too.
const DATA_PER_FRAME: f64 = 1448.0;
/// A queue holds this many seconds' worth, and at least this many frames.
const QUEUE_SECONDS: f64 = 0.2;
const QUEUE_FRAMES: f64 = 6.0;
/// A rate is set again once it is off by this share.
const TOLERANCE: f64 = 0.05;
/// The class of the first rover's links, and the class that loses everything.
const FIRST_CLASS: usize = 0x100;
const LOST: usize = 0x99;

/// A sender and a receiver.
type Pair = (usize, usize);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct LinkSetting {
    /// Bytes a second; zero while the link is down.
    rate: f64,
    hears_broadcasts: bool,
}

pub struct LinkShaper {
    rovers: usize,
    settings: BTreeMap<Pair, LinkSetting>,
}

impl LinkShaper {
    /// Every link starts down.
    pub fn new(rovers: usize) -> anyhow::Result<Self> {
        let mut script = String::new();
        for to in 0..rovers {
            script += &format!("qdisc add dev port{to} root handle 1: htb\n");
            script += &shape("add", to, LOST, 0.0);
        }
        for (from, to) in links(rovers) {
            script += &shape("add", to, FIRST_CLASS + from, 0.0);
            script += &steer(false, (from, to), FIRST_CLASS + from);
            script += &steer(true, (from, to), LOST);
        }
        batch(&mut Command::new("tc"), &script)
            .context("can't shape the links, which takes the kernel's sch_htb and cls_u32")?;
        Ok(Self { rovers, settings: BTreeMap::new() })
    }

    /// Sets every link as it is at `now`. It starts `tc` afresh, because one that is kept leaks.
    pub fn follow(&mut self, world: &mut impl World, now: Time) -> anyhow::Result<()> {
        let queues = run(Command::new("tc").args(["-statistics", "qdisc", "show"]), "")?;
        let mut script = String::new();
        for (link @ (from, to), wanted) in settings(world, now, self.rovers, busy_links(&queues)) {
            let set = self.settings.entry(link).or_default();
            if (wanted.rate - set.rate).abs() > TOLERANCE * set.rate {
                set.rate = wanted.rate;
                script += &shape("change", to, FIRST_CLASS + from, wanted.rate);
            }
            if wanted.hears_broadcasts != set.hears_broadcasts {
                set.hears_broadcasts = wanted.hears_broadcasts;
                // Class 0 is the way past all queues.
                script += &steer(true, link, if wanted.hears_broadcasts { 0 } else { LOST });
            }
        }
        batch(&mut Command::new("tc"), &script)
    }
}

fn links(rovers: usize) -> impl Iterator<Item = Pair> {
    (0..rovers)
        .flat_map(move |from| (0..rovers).filter(move |&to| to != from).map(move |to| (from, to)))
}

/// The links that have frames waiting, from what `tc` says of every queue.
fn busy_links(queues: &str) -> BTreeSet<Pair> {
    let busy = |queue: &str| {
        let (class, rest) = queue.strip_prefix("bfifo ")?.split_once(": dev port")?;
        let from = usize::from_str_radix(class, 16).ok()?.checked_sub(FIRST_CLASS)?;
        let to = rest.split_once(' ')?.0.parse().ok()?;
        (!rest.contains("backlog 0b")).then_some((from, to))
    };
    queues.split("qdisc ").filter_map(busy).collect()
}

/// As in the simulator, a link takes equal turns with every busy link whose sender is in range of
/// either end. An idle one gets the rate that it would have if it began now.
fn settings(
    world: &mut impl World,
    now: Time,
    rovers: usize,
    mut busy: BTreeSet<Pair>,
) -> Vec<(Pair, LinkSetting)> {
    let hearers = Vec::from_iter((0..rovers).map(|from| world.hearers(now, from)));
    busy.retain(|&(from, to)| world.bandwidth(now, from, to).0 > 0.0);
    let setting = |link @ (from, to): Pair| {
        let mut near = |one, other| one == other || world.share_air(now, one, other);
        let others = busy.iter().filter(|&&rival| rival != link);
        let rivals = others.filter(|rival| near(rival.0, from) || near(rival.0, to)).count();
        let rate = world.bandwidth(now, from, to).0 / (1 + rivals) as f64;
        (link, LinkSetting { rate, hears_broadcasts: hearers[from].contains(&to) })
    };
    links(rovers).map(setting).collect()
}

/// Sets the rate and the queue of one class.
fn shape(verb: &str, to: usize, class: usize, rate: f64) -> String {
    let limit = if rate > 0.0 { (rate * QUEUE_SECONDS).max(FRAME * QUEUE_FRAMES) } else { 0.0 };
    let rate = (rate * FRAME / DATA_PER_FRAME).max(FRAME);
    // Enough that a fast link isn't slowed by the timer's grain.
    let burst = FRAME + rate / 500.0;
    format!(
        "class {verb} dev port{to} parent 1: classid 1:{class:x} \
         htb rate {rate:.0}bps burst {burst:.0} cburst {burst:.0} quantum {FRAME}\n\
         qdisc {verb} dev port{to} parent 1:{class:x} handle {class:x}: bfifo limit {limit:.0}\n"
    )
}

/// Sends a link's broadcasts, or its other frames, to a class.
fn steer(broadcasts: bool, (from, to): Pair, class: usize) -> String {
    let (source, handle) = (address(from), 2 * from + 1 + usize::from(broadcasts));
    let destination = if broadcasts { BROADCAST } else { address(to) };
    format!(
        "filter replace dev port{to} parent 1: protocol ip prio 1 handle 800::{handle:x} \
         u32 match ip src {source}/32 match ip dst {destination}/32 flowid 1:{class:x}\n"
    )
}

#[cfg(test)]
mod tests {
    use caravan_policy::units::BytesPerSec;

    use super::*;

    /// Rovers in a row, each in range of the next.
    struct InARow;

    impl World for InARow {
        fn bandwidth(&mut self, now: Time, from: usize, to: usize) -> BytesPerSec {
            BytesPerSec(if self.share_air(now, from, to) { 600.0 } else { 0.0 })
        }

        fn hearers(&mut self, _: Time, from: usize) -> Vec<usize> {
            vec![from + 1]
        }

        fn share_air(&mut self, _: Time, one: usize, other: usize) -> bool {
            one.abs_diff(other) == 1
        }
    }

    #[test]
    fn busy_links_share_the_air_with_their_neighbours_only() {
        let busy = [(0, 1), (2, 1), (5, 6), (0, 6)].into();
        let settings = BTreeMap::from_iter(settings(&mut InARow, Time::ZERO, 7, busy));
        let rates = [(0, 1), (1, 2), (5, 6), (0, 6)].map(|link| settings[&link].rate);
        assert_eq!(rates, [300.0, 200.0, 600.0, 0.0]);
        assert!(settings[&(0, 1)].hears_broadcasts && !settings[&(1, 0)].hears_broadcasts);
    }

    #[test]
    fn a_link_is_busy_while_frames_wait_in_its_queue() {
        let queue = |kind, backlog| {
            format!("qdisc {kind} parent 1:1\n Sent 9 bytes 1 pkt\n backlog {backlog} requeues 0\n")
        };
        let queues = [
            queue("htb 1: dev port3", "3028b 2p"),
            queue("bfifo 10a: dev port3", "3028b 2p"),
            queue("bfifo 101: dev port3", "0b 0p"),
        ];
        assert_eq!(busy_links(&queues.concat()), [(10, 3)].into());
    }
}
