//! Spreads the catalog. A rover pushes its own new entries to its neighbours, and pulls whatever
//! else it lacks from one peer at a time, so that nothing is fetched twice.
//!
//! A pull costs what the two catalogs differ by: `Compare` narrows the journals down to a few
//! buckets, `Heads` to the journals that differ, and `Want` fetches only their missing tails.

use crate::effects::Effects;
use std::collections::BTreeMap;
use std::time::Duration;

use caravan_policy::units::Time;
use serde::{Deserialize, Serialize};

use crate::catalog::{Changes, Entry, Head, Request};
use crate::neighbours::{Neighbour, Neighbours};
use crate::wire::{Digest, Message};
use crate::{Action, BootId, ConnectionId, RoverId};

/// How long a pull waits for each answer.
const PATIENCE: Duration = Duration::from_secs(5);
/// In a large fleet some peer always has news, and a pull's own messages outweigh the few entries
/// that it brings. So past this many journals, each one adds to a rest between pulls.
const FEW_JOURNALS: usize = 12;
const REST_PER_JOURNAL: Duration = Duration::from_millis(100);
const LONGEST_REST: Duration = Duration::from_secs(4);
const MAX_BUCKETS: usize = 1024;
const JOURNALS_PER_WANT: usize = 256;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gossip {
    heads: BTreeMap<BootId, u64>,
    digest: Digest,
    pull: Option<Pull>,
    /// For each peer, the checksum that its catalog had when all of it was last pulled.
    pulled: BTreeMap<RoverId, u32>,
    /// When the last pull ended.
    ended: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Pull {
    from: RoverId,
    connection: ConnectionId,
    checksum: u32,
    deadline: Time,
    /// The peer's heads that are ahead of ours.
    ahead: Vec<Head>,
}

impl Gossip {
    pub fn new(heads: &[Head]) -> Self {
        let mut gossip = Self::default();
        heads.iter().for_each(|&head| gossip.advance(head));
        gossip
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    pub fn is_pulling(&self) -> bool {
        self.pull.is_some()
    }

    /// Whether `rover` has more entries, and none have been pulled from it since they met.
    pub fn is_behind(&self, rover: RoverId, peer: &Neighbour) -> bool {
        let is_ahead =
            |theirs: Digest| theirs != self.digest && theirs.entries >= self.digest.entries;
        !self.pulled.contains_key(&rover) && peer.beat.is_none_or(|(_, beat)| is_ahead(beat.digest))
    }

    pub fn on_changed(&mut self, changes: &Changes, neighbours: &Neighbours, out: &mut Effects) {
        changes.heads.iter().for_each(|&head| self.advance(head));
        for page in Entry::pages(&changes.written) {
            let connections =
                neighbours.in_reach().filter_map(|(rover, _)| neighbours.connection(rover));
            out.extend(connections.map(|to| Action::Send(to, Message::News(page.to_vec()))));
        }
    }

    /// Pulls from `rover` if its last heartbeat shows that it may have something new.
    pub fn on_heartbeat(
        &mut self,
        now: Time,
        rover: RoverId,
        neighbours: &Neighbours,
        out: &mut Effects,
    ) {
        if self.pull.is_none()
            && neighbours.get(rover).is_some_and(|peer| self.has_news(now, rover, peer))
        {
            self.start(now, rover, neighbours, out);
        }
    }

    pub fn on_compare(&self, connection: ConnectionId, theirs: &[u32], out: &mut Effects) {
        if !(1..=MAX_BUCKETS).contains(&theirs.len()) {
            return;
        }
        let ours = self.checksums(theirs.len());
        let differs = |head: &Head| {
            let bucket = bucket(head.boot, theirs.len());
            ours[bucket] != theirs[bucket]
        };
        out.push(Action::Send(connection, Message::Heads(self.heads().filter(differs).collect())));
    }

    pub fn on_heads(
        &mut self,
        now: Time,
        from: RoverId,
        heads: Vec<Head>,
        neighbours: &Neighbours,
        out: &mut Effects,
    ) {
        if let Some(pull) = self.pull.as_mut().filter(|pull| pull.from == from) {
            pull.ahead = heads;
            self.go_on(now, neighbours, out);
        }
    }

    pub fn on_entries(&mut self, from: RoverId, entries: Vec<Entry>, out: &mut Effects) {
        // An empty page means that the peer can't read its log. The deadline ends that pull.
        if !entries.is_empty() {
            let pulled = self.pull.as_ref().is_some_and(|pull| pull.from == from);
            out.push(Action::Ask(Request::Learn { entries, pulled }));
        }
    }

    /// Asks for the next page, or ends the pull and looks for another.
    pub fn go_on(&mut self, now: Time, neighbours: &Neighbours, out: &mut Effects) {
        let Some(mut pull) = self.pull.take() else { return };
        pull.ahead.retain(|head| head.seq > self.head(head.boot).seq);
        if pull.ahead.is_empty() {
            self.pulled.insert(pull.from, pull.checksum);
            self.ended = now;
            if let Some((next, _)) =
                neighbours.in_reach().find(|&(id, peer)| self.has_news(now, id, peer))
            {
                self.start(now, next, neighbours, out);
            }
        } else {
            let wanted = pull.ahead.iter().take(JOURNALS_PER_WANT).map(|head| self.head(head.boot));
            out.push(Action::Send(pull.connection, Message::Want(wanted.collect())));
            self.pull = Some(Pull { deadline: now + PATIENCE, ..pull });
        }
    }

    pub fn on_lost(&mut self, rover: RoverId) {
        self.pull.take_if(|pull| pull.from == rover);
        self.pulled.remove(&rover);
    }

    /// Ends a pull that has had no answer. The next peer in turn then goes first, or one that never
    /// answers, such as a rover whose card has gone, could keep this rover from all the others.
    pub fn tick(&mut self, now: Time, neighbours: &Neighbours, out: &mut Effects) {
        let Some(Pull { from, .. }) = self.pull.take_if(|pull| now >= pull.deadline) else {
            return;
        };
        let others =
            neighbours.in_reach().filter(|&(id, peer)| id != from && self.has_news(now, id, peer));
        if let Some(next) = others.map(|(id, _)| id).min_by_key(|&id| (id < from, id)) {
            self.start(now, next, neighbours, out);
        }
    }

    fn has_news(&self, now: Time, rover: RoverId, peer: &Neighbour) -> bool {
        let Some((_, beat)) = peer.beat else { return false };
        let Digest { entries, checksum } = beat.digest;
        // A peer with fewer entries is usually just behind, and is catching up by itself.
        (entries > self.digest.entries || peer.catalog_is_still)
            && checksum != self.digest.checksum
            && self.pulled.get(&rover) != Some(&checksum)
            && (now - self.ended >= self.rest() || self.is_far_behind(entries))
    }

    fn rest(&self) -> Duration {
        (REST_PER_JOURNAL * self.heads.len().saturating_sub(FEW_JOURNALS) as u32).min(LONGEST_REST)
    }

    /// With an entry to gain for each journal, a pull is worth its messages.
    fn is_far_behind(&self, entries: u32) -> bool {
        entries.saturating_sub(self.digest.entries) as usize >= self.heads.len()
    }

    fn start(&mut self, now: Time, from: RoverId, neighbours: &Neighbours, out: &mut Effects) {
        let Some(connection) = neighbours.connection(from) else { return };
        let Some((_, beat)) = neighbours.get(from).and_then(|peer| peer.beat) else { return };
        // Twice the root balances the checksums sent against the heads that come back.
        let buckets = (2 * self.heads.len().isqrt()).clamp(1, MAX_BUCKETS);
        out.push(Action::Send(connection, Message::Compare(self.checksums(buckets))));
        let (checksum, deadline) = (beat.digest.checksum, now + PATIENCE);
        self.pull = Some(Pull { from, connection, checksum, deadline, ahead: Vec::new() });
    }

    fn advance(&mut self, head: Head) {
        let old = self.head(head.boot);
        if head.seq > old.seq {
            self.heads.insert(head.boot, head.seq);
            self.digest.entries = self.digest.entries.wrapping_add((head.seq - old.seq) as u32);
            self.digest.checksum ^= checksum(old) ^ checksum(head);
        }
    }

    fn head(&self, boot: BootId) -> Head {
        Head { boot, seq: self.heads.get(&boot).copied().unwrap_or(0) }
    }

    fn heads(&self) -> impl Iterator<Item = Head> {
        self.heads.iter().map(|(&boot, &seq)| Head { boot, seq })
    }

    fn checksums(&self, buckets: usize) -> Vec<u32> {
        let mut sums = vec![0; buckets];
        self.heads().for_each(|head| sums[bucket(head.boot, buckets)] ^= checksum(head));
        sums
    }
}

fn bucket(boot: BootId, buckets: usize) -> usize {
    (boot.0 % buckets as u64) as usize
}

/// Only fleet members are heard, so this needs to mix well but not to resist forgery.
fn checksum(head: Head) -> u32 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mix = |value: u64| (value ^ (value >> 29)).wrapping_mul(ODD);
    if head.seq == 0 { 0 } else { (mix(mix(head.boot.0) ^ mix(head.seq)) >> 32) as u32 }
}
