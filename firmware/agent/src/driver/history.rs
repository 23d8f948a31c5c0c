//! Logs the core's notes, and remembers enough of them to explain recent placements and to say
//! what has gone to each peer.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use caravan_core::replicas::{self, Change};
use caravan_core::{BundleId, Failure, Note, Placement, Printable, Rover, RoverId, Transfer};
use caravan_policy::units::Time;

use caravan_protocol::api::overview::Flow;

const REMEMBERED: usize = 256;
/// The time in which a shard's weight in a flow's rate falls to 1/e.
const FADING: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct History {
    /// The first placement of each recent bundle.
    placements: VecDeque<Placement>,
    /// What has gone to each peer, as of the end of the last transfer to it.
    flows: BTreeMap<RoverId, (Time, Flow)>,
    pub shards_sent: u64,
    pub transfers_failed: u64,
}

impl History {
    pub fn take(&mut self, now: Time, rover: &Rover, note: Note) {
        let name = |id: RoverId| {
            let peer = rover.peers(now).into_iter().find(|peer| peer.rover == id);
            peer.map_or_else(
                || "this rover".to_owned(),
                |peer| Printable(peer.name.as_bytes()).to_string(),
            )
        };
        if let Note::Finished(transfer @ Transfer { address: Some(_), .. }, outcome) = note {
            self.add_to_flow(now, transfer, outcome);
        }
        match note {
            Note::Found(id) => log::info!("{} is in reach", name(id)),
            Note::Lost(id) => log::info!("{} is out of reach", name(id)),
            Note::Joined { leader, .. } => log::info!("the group is now led by {}", name(leader)),
            Note::Placed(placement) if self.placement(placement.stripe.bundle).is_none() => {
                self.placements.truncate(REMEMBERED - 1);
                self.placements.push_front(placement);
            }
            Note::Balance(note) => log::debug!("{note:?}"),
            Note::Replicas(note) => log_replicas(&note, name),
            Note::Placed(_) | Note::Measured(..) => {}
            Note::Finished(transfer, Ok(())) => {
                self.shards_sent += u64::from(transfer.address.is_some())
            }
            Note::Finished(transfer, Err(failure)) => {
                self.transfers_failed += 1;
                log::info!("a shard didn't reach {}: {failure}", name(transfer.to));
            }
        }
    }

    pub fn placement(&self, bundle: BundleId) -> Option<&Placement> {
        self.placements.iter().find(|placement| placement.stripe.bundle == bundle)
    }

    /// The transfers that have ended, summed up for each peer.
    pub fn flows(&self, now: Time) -> impl Iterator<Item = (RoverId, Flow)> {
        self.flows.iter().map(move |(&to, (at, flow))| (to, aged(flow.clone(), now - *at)))
    }

    fn add_to_flow(&mut self, now: Time, transfer: Transfer, outcome: Result<(), Failure>) {
        let mut flow = match self.flows.remove(&transfer.to) {
            Some((at, flow)) => aged(flow, now - at),
            None => Flow { to: transfer.to.to_string(), ..Flow::default() },
        };
        flow.last = Some((outcome, 0.0));
        if outcome.is_ok() {
            flow.shards += 1;
            flow.bytes += transfer.len;
            flow.bytes_per_second += transfer.len as f64 / FADING.as_secs_f64();
        } else {
            flow.failed += 1;
        }
        if self.flows.len() == REMEMBERED {
            let idlest = self.flows.iter().min_by_key(|(_, (at, _))| *at).map(|(&to, _)| to);
            self.flows.retain(|&to, _| Some(to) != idlest);
        }
        self.flows.insert(transfer.to, (now, flow));
    }
}

/// A flow after it has been idle for `span`.
fn aged(flow: Flow, span: Duration) -> Flow {
    Flow {
        bytes_per_second: flow.bytes_per_second * (-span.div_duration_f64(FADING)).exp(),
        last: flow.last.map(|(outcome, _)| (outcome, span.as_secs_f64())),
        ..flow
    }
}

/// Tells of each change that this rover makes to a file's replicas.
fn log_replicas(note: &replicas::Note, name: impl Fn(RoverId) -> String) {
    let replicas::Note::Changed(file, change) = note else { return };
    match *change {
        Change::Add(rover) => log::info!("{file} gains a replica on {}", name(rover)),
        Change::Drop(_) => log::info!("{file} no longer has a replica on this rover"),
        Change::Withdraw(_) => log::warn!("{file} loses its replica on this rover, which is full"),
        Change::Move { from, .. } => {
            log::info!("a replica of {file} moves here from {}", name(from))
        }
    }
}

#[cfg(test)]
mod tests {
    use caravan_core::{ShardId, Slot, StripeId, TransferId};

    use super::*;

    fn transfer(to: u64) -> Transfer {
        let stripe = StripeId { bundle: BundleId(1), index: 0 };
        let shard = ShardId { stripe, slot: Slot::WHOLE };
        Transfer { id: TransferId(1), shard, len: 1000, to: RoverId(to), address: None, cap: None }
    }

    #[test]
    fn a_steady_flow_shows_its_rate_and_an_idle_one_fades() {
        let (mut history, at) = (History::default(), |ms| Time::ZERO + Duration::from_millis(ms));
        (1..=600).for_each(|tenth| history.add_to_flow(at(tenth * 100), transfer(1), Ok(())));
        let (_, busy) = history.flows(at(60_050)).next().unwrap();
        assert!((busy.bytes_per_second - 10_000.0).abs() < 50.0, "{busy:?}");

        history.add_to_flow(at(61_000), transfer(1), Err(Failure::Stalled));
        let (_, idle) = history.flows(at(120_000)).next().unwrap();
        assert!(idle.bytes_per_second < 1.0, "{idle:?}");
        assert_eq!((idle.shards, idle.bytes, idle.failed), (600, 600_000, 1));
        assert_eq!(idle.last, Some((Err(Failure::Stalled), 59.0)));
    }

    #[test]
    fn the_idlest_peer_makes_room() {
        let mut history = History::default();
        for to in 0..=REMEMBERED as u64 {
            history.add_to_flow(Time::ZERO + Duration::from_secs(to), transfer(1000 - to), Ok(()));
        }
        assert_eq!(history.flows.len(), REMEMBERED);
        assert!(!history.flows.contains_key(&RoverId(1000)));
    }
}
