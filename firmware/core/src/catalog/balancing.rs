//! Answers the balancer's queries.

use std::io;

use super::{Editor, TablesMut};
use crate::balance::query::{Ask, Found, awaits, is_settled};
use crate::balance::{Answer, Query};
use crate::{Pin, Purpose, Route, ShardId, StripeState};

impl Query {
    pub(crate) fn serve<T: TablesMut>(
        &self,
        editor: &mut Editor<'_, T>,
    ) -> io::Result<Option<Answer>> {
        let found = match self.0 {
            Ask::Stripes(ref poll, ref ids) => {
                let stripes = ids.iter().filter_map(|&id| editor.catalog().stripe(id).transpose());
                Found::Stripes(poll.clone(), stripes.collect::<io::Result<_>>()?)
            }
            Ask::Pin(id, route, cap) => {
                let pin = editor.catalog().stripe(id)?.and_then(|it| pin_for(&it, route, cap));
                let pinned = pin.map_or(Ok(false), |pin| editor.pin(id, pin))?;
                Found::Pinned(ShardId { stripe: id, slot: route.slot }, pinned)
            }
            Ask::Unpin(id, route) => {
                if editor.catalog().stripe(id)?.is_some_and(|stripe| awaits(&stripe, route)) {
                    editor.unpin(id, Purpose::Balance)?;
                }
                return Ok(None);
            }
        };
        Ok(Some(Answer(found)))
    }

    /// The answer when the disk has failed.
    pub(crate) fn failure(&self) -> Option<Answer> {
        match self.0 {
            Ask::Stripes(ref poll, _) => Some(Answer(Found::Stripes(poll.clone(), Vec::new()))),
            Ask::Pin(stripe, Route { slot, .. }, _) => {
                Some(Answer(Found::Pinned(ShardId { stripe, slot }, false)))
            }
            Ask::Unpin(..) => None,
        }
    }
}

fn pin_for(stripe: &StripeState, route: Route, cap: Option<u64>) -> Option<Pin> {
    let (holders, Route { slot, from, to }) = (&stripe.holders, route);
    let moved = |shard| if shard == (from, slot) { (to, slot) } else { shard };
    let pin = Pin::new(Purpose::Balance, holders.iter().map(moved).collect(), holders.safety());
    let may =
        is_settled(stripe) && holders.has(from, slot) && holders.slots_of(to).next().is_none();
    may.then(|| Pin { routes: vec![route], cap, ..pin })
}
