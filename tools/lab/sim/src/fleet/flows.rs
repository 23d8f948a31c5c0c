//! Shards on the air. Links that are near each other get equal turns, and the shards on one link
//! share its turn.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_core::{BootId, Event, Failure, ShardId, Slot, Stripe, Transfer, TransferId, Update};
use caravan_policy::units::Time;

use super::{Bug, CardJob, Fleet, SafetyBug, Task, TransferStep, World, number};

pub(crate) const STEP: Duration = Duration::from_millis(20);
/// As in the agent: how often a receiver reports, and how long a call waits for an answer.
const PROGRESS: Duration = Duration::from_millis(200);
const CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// For each sender and receiver whose link is in use: its bandwidth, and the share of the time
/// that each flow on it gets.
type LinkShares = BTreeMap<(usize, usize), (f64, f64)>;

#[derive(Default)]
pub(super) struct Flows {
    running: BTreeMap<u64, ShardFlow>,
    started: u64,
    step_is_due: bool,
}

struct ShardFlow {
    from: usize,
    to: usize,
    transfer: Transfer,
    label: Option<Stripe>,
    /// The receiver's boot, once it has answered.
    receiver: Option<BootId>,
    state: FlowState,
    /// When it began, or last reported.
    reported_at: Time,
}

#[derive(Clone, Copy, PartialEq)]
enum FlowState {
    /// Its shard has to be rebuilt from others first.
    Reading,
    Offering,
    /// The shard that it would be made from is damaged.
    Unreadable(ShardId),
    /// The shards that it is rebuilt from will have arrived by then.
    Rebuilding(Time),
    Sending,
    Syncing,
    /// Its final update is sent once the link is up.
    Ending(Update),
}

impl Flows {
    pub fn cancel(&mut self, from: usize, id: TransferId) {
        self.running.retain(|_, flow| (flow.from, flow.transfer.id) != (from, id));
    }

    pub fn stop_from(&mut self, from: usize) {
        self.running.retain(|_, flow| flow.from != from);
    }
}

impl<W: World> Fleet<W> {
    pub(super) fn start_flow(&mut self, from: usize, transfer: Transfer) {
        let (card, shard) = (&self.nodes[from].card, transfer.shard);
        let source =
            if self.claims(from, shard) { shard } else { ShardId { slot: Slot::WHOLE, ..shard } };
        let known = self.catalog(from).stripe(shard.stripe).expect("memory doesn't fail");
        let is_rebuild = !known.is_some_and(|it| it.can_copy(self.id(from), shard.slot));
        let label = self.describe(from, shard.stripe);
        let state = if is_rebuild {
            FlowState::Reading
        } else if card.is_sound(source) {
            FlowState::Offering
        } else {
            FlowState::Unreadable(source)
        };
        let flow = ShardFlow {
            from,
            to: number(transfer.to),
            transfer,
            label,
            receiver: None,
            state,
            reported_at: self.now,
        };
        self.flows.started += 1;
        self.flows.running.insert(self.flows.started, flow);
        self.plan_step();
    }

    pub(super) fn move_bytes(&mut self) {
        self.flows.step_is_due = false;
        let (rates, mut updates) = (self.share_airtime(), Vec::new());
        for key in Vec::from_iter(self.flows.running.keys().copied()) {
            let Some(mut flow) = self.flows.running.remove(&key) else { continue };
            if let FlowState::Unreadable(source) = flow.state {
                self.on_damage_found(flow.from, source);
            }
            let update = self.step(key, &mut flow, &rates);
            if let Some(update) = update {
                updates.push((flow.from, Event::Transfer(flow.transfer.id, update)));
            }
            if matches!(update, None | Some(Update::Accepted(_) | Update::Received(_))) {
                self.flows.running.insert(key, flow);
            }
        }
        updates.into_iter().for_each(|(from, event)| self.handle(from, event));
        self.plan_step();
    }

    /// The receiver's card has synced a flow's shard.
    pub(super) fn finish_receiving(&mut self, key: u64) {
        let Some(flow) = self.flows.running.get_mut(&key) else { return };
        let (to, label) = (flow.to, flow.label.as_ref().expect("it has been sent"));
        if self.nodes[to].card.is_gone {
            flow.state = FlowState::Ending(Update::Failed(Failure::Refused));
            return;
        }
        flow.state = FlowState::Ending(Update::Stored);
        self.nodes[to].unrecorded.remove(&flow.transfer.shard);
        let changes = self.nodes[to].card.hold(label, flow.transfer.shard.slot);
        if self.bug == Some(Bug::AcknowledgeBeforeSync) {
            self.nodes[to].card.unsynced = Some(flow.transfer.shard);
        }
        self.report(to, changes);
    }

    fn plan_step(&mut self) {
        if !self.flows.running.is_empty() && !std::mem::replace(&mut self.flows.step_is_due, true) {
            self.queue.push(self.now + STEP, Task::MoveBytes);
        }
    }

    fn share_airtime(&mut self) -> LinkShares {
        let sending = self.flows.running.values().filter(|flow| flow.state == FlowState::Sending);
        let flows: Vec<_> = sending.map(|flow| (flow.from, flow.to)).collect();
        let mut links = BTreeSet::from_iter(flows.iter().copied());
        links.retain(|&(from, to)| self.is_linked(from, to));
        let (now, world) = (self.now, &mut self.world);
        let share = |&link @ (from, to): &(usize, usize)| {
            let mut near = |one, other| one == other || world.share_air(now, one, other);
            let sharing =
                links.iter().filter(|other| near(other.0, from) || near(other.0, to)).count();
            let turns = sharing * flows.iter().filter(|&&flow| flow == link).count();
            (link, (world.bandwidth(now, from, to).0, 1.0 / turns as f64))
        };
        links.iter().map(share).collect()
    }

    fn step(&mut self, key: u64, flow: &mut ShardFlow, rates: &LinkShares) -> Option<Update> {
        let (Transfer { shard, len, .. }, is_local) = (flow.transfer, flow.from == flow.to);
        if !is_local && !self.is_linked(flow.from, flow.to) {
            let unanswered = matches!(flow.state, FlowState::Offering | FlowState::Reading)
                && self.now - flow.reported_at > CALL_TIMEOUT;
            return unanswered.then_some(Update::Failed(Failure::Link));
        }
        let boot = self.nodes[flow.to].card.author.boot;
        if *flow.receiver.get_or_insert(boot) != boot {
            return Some(Update::Failed(Failure::Link));
        }
        let card = &self.nodes[flow.to].card;
        let have = card.partial.get(&shard).copied().unwrap_or(0);
        let room = self.room_to_write(flow.to);
        match flow.state {
            FlowState::Ending(update) => Some(update),
            FlowState::Syncing => None,
            FlowState::Unreadable(_) => Some(Update::Failed(Failure::Source)),
            FlowState::Reading
                if self.has_bug(SafetyBug::RepairNeedsOwnRoom)
                    && self.card(flow.from).room() < len =>
            {
                Some(Update::Failed(Failure::Source))
            }
            FlowState::Reading => {
                // Shards of one stripe share one read.
                let shared = self.flows.running.values().find_map(|other| match other.state {
                    FlowState::Rebuilding(until)
                        if (other.from, other.transfer.shard.stripe)
                            == (flow.from, shard.stripe) =>
                    {
                        Some(until - self.now)
                    }
                    _ => None,
                });
                let takes = shared
                    .or_else(|| self.read(flow.from, shard.stripe))
                    .filter(|_| flow.label.is_some());
                flow.state = match takes {
                    Some(takes) => FlowState::Rebuilding(self.now + takes),
                    None => FlowState::Ending(Update::Failed(Failure::Source)),
                };
                None
            }
            FlowState::Rebuilding(until) if self.now < until => None,
            FlowState::Rebuilding(_) if is_local && room < len - have => {
                Some(Update::Failed(Failure::Refused))
            }
            FlowState::Offering | FlowState::Rebuilding(_) if is_local => {
                if flow.state != FlowState::Offering {
                    self.nodes[flow.to].card.partial.insert(shard, len);
                }
                flow.state = FlowState::Syncing;
                self.queue_for_card(flow.to, len, CardJob::FinishReceiving(key));
                None
            }
            _ if !card.is_gone && card.label(shard).is_some() && self.claims(flow.to, shard) => {
                Some(Update::AlreadyHeld)
            }
            _ if room < len - have => Some(Update::Failed(Failure::Refused)),
            FlowState::Offering | FlowState::Rebuilding(_) => {
                flow.state = FlowState::Sending;
                Some(Update::Accepted(have))
            }
            FlowState::Sending => self.send_more(key, flow, have, rates),
        }
    }

    /// Sends one step's bytes of a shard, of which the receiver has the first `have`.
    fn send_more(
        &mut self,
        key: u64,
        flow: &mut ShardFlow,
        have: u64,
        rates: &LinkShares,
    ) -> Option<Update> {
        let Transfer { shard, len, .. } = flow.transfer;
        let &(bandwidth, share) = rates.get(&(flow.from, flow.to))?;
        let rate = (bandwidth * share).min(flow.transfer.cap.unwrap_or(u64::MAX) as f64);
        let left = len - have;
        let offered = ((rate * STEP.as_secs_f64()).ceil() as u64).min(left);
        let step = TransferStep { flow: key, from: flow.from, to: flow.to, offered, left };
        let sent = self.world.carry(step).min(left);
        let airtime = Duration::from_secs_f64(sent as f64 / bandwidth).min(STEP);
        self.nodes[flow.to].card.partial.insert(shard, have + sent);
        self.traffic.shards += sent;
        self.traffic.shard_airtime += airtime;
        self.world.on_airtime(flow.from, flow.to, airtime);
        if have + sent == len {
            // The card has been writing all along, so only the sync is left.
            flow.state = FlowState::Syncing;
            self.queue_for_card(flow.to, 0, CardJob::FinishReceiving(key));
        } else if self.now - flow.reported_at < PROGRESS {
            return None;
        }
        flow.reported_at = self.now;
        Some(Update::Received(have + sent))
    }
}
