//! Counts first tries.
//!
//! A try is the selector's choice of a peer for a shard. It is a first try unless it makes up for one
//! that failed or the shard has been sent before, and it succeeds if that peer acknowledges the shard
//! as stored. One that is still running at the end hasn't. A rover's copies to its own card and the
//! hybrid code's extra copies are no choices of the selector, and don't count.

use std::collections::{BTreeMap, BTreeSet};

use caravan_core::{Code, Note, RoverId, ShardId, Slot};

/// A count of first tries. Trials keep one too, so that their figure means the same.
#[derive(Default)]
pub struct FirstTryCounter {
    /// How many there have been.
    pub first: u32,
    /// How many of them ended with the shard stored.
    pub succeeded: u32,
    shards: BTreeMap<ShardId, ShardTries>,
    /// The first tries that are running, each with its sender and receiver.
    running: BTreeSet<(usize, RoverId, ShardId)>,
}

#[derive(Default)]
struct ShardTries {
    first_tries: u8,
    /// Failures that no later try has made up for yet.
    unretried_failures: u32,
}

impl FirstTryCounter {
    pub(super) fn on_note(&mut self, sender: usize, note: &Note) {
        match note {
            Note::Placed(placement) => {
                for rated in &placement.candidates {
                    let Some(slot) = rated.slot else { continue };
                    let shard = ShardId { stripe: placement.stripe, slot };
                    self.on_choice(sender, rated.rover, shard, placement.code);
                }
            }
            Note::Finished(transfer, result) => {
                self.on_end(sender, transfer.to, transfer.shard, result.is_ok());
            }
            _ => {}
        }
    }

    /// The selector of `sender` has chosen the peer `to` for a shard of `code`.
    pub fn on_choice(&mut self, sender: usize, to: RoverId, shard: ShardId, code: Code) {
        // Whole copies all have the same name, so that one has several first tries.
        let wanted = if shard.slot == Slot::WHOLE { code.parity() } else { 1 };
        let history = self.shards.entry(shard).or_default();
        if history.unretried_failures > 0 {
            history.unretried_failures -= 1;
        } else if history.first_tries < wanted {
            history.first_tries += 1;
            self.first += 1;
            self.running.insert((sender, to, shard));
        }
    }

    /// A transfer has ended with the shard `stored`, or has failed.
    pub fn on_end(&mut self, sender: usize, to: RoverId, shard: ShardId, stored: bool) {
        let was_first = self.running.remove(&(sender, to, shard));
        if stored {
            self.succeeded += u32::from(was_first);
        } else {
            self.shards.entry(shard).or_default().unretried_failures += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use caravan_core::{BundleId, Failure, Placement, Rated, StripeId, Transfer, TransferId};
    use caravan_policy::forecast::Forecast;
    use caravan_policy::select::Candidate;

    use super::*;

    const STRIPE: StripeId = StripeId { bundle: BundleId(1), index: 0 };

    fn place(tries: &mut FirstTryCounter, code: Code, index: u8, to: u64) {
        let candidate = Candidate {
            free: 0,
            battery: 1.0,
            forecast: Forecast { bandwidth: Default::default(), breaks_in: None, chance: 1.0 },
            incumbent: false,
            group: Default::default(),
            group_holds: 0,
            group_weight: 1.0,
        };
        let (rover, slot, horizon) = (RoverId(to), Some(code.slot(index)), Duration::ZERO);
        let chosen = Rated { rover, distance: None, horizon, candidate, score: 0.0, slot };
        let candidates = vec![Rated { rover: RoverId(99), slot: None, ..chosen }, chosen];
        tries.on_note(
            0,
            &Note::Placed(Placement { stripe: STRIPE, code, shard_len: 1, candidates }),
        );
    }

    fn finish(
        tries: &mut FirstTryCounter,
        code: Code,
        index: u8,
        to: u64,
        result: Result<(), Failure>,
    ) {
        let shard = ShardId { stripe: STRIPE, slot: code.slot(index) };
        let transfer = Transfer {
            id: TransferId(1),
            shard,
            len: 1,
            to: RoverId(to),
            address: None,
            cap: None,
        };
        tries.on_note(0, &Note::Finished(transfer, result));
    }

    #[test]
    fn retries_local_copies_and_unfinished_tries_are_no_successes() {
        let (mut tries, code) = (FirstTryCounter::default(), Code::DEFAULT);
        (0..3).for_each(|index| place(&mut tries, code, index, u64::from(index) + 1));
        finish(&mut tries, code, 4, 0, Ok(()));
        finish(&mut tries, code, 0, 1, Ok(()));
        finish(&mut tries, code, 1, 2, Err(Failure::Stalled));
        place(&mut tries, code, 1, 2);
        finish(&mut tries, code, 1, 2, Ok(()));
        assert_eq!((tries.first, tries.succeeded), (3, 1));
    }

    #[test]
    fn a_whole_copy_that_replaces_a_failed_one_is_no_first_try() {
        let (mut tries, code) = (FirstTryCounter::default(), Code::new(1, 2).unwrap());
        for (to, result) in [(1, Err(Failure::Link)), (2, Ok(())), (3, Ok(()))] {
            place(&mut tries, code, 0, to);
            finish(&mut tries, code, 0, to, result);
        }
        assert_eq!((tries.first, tries.succeeded), (2, 1));
    }
}
