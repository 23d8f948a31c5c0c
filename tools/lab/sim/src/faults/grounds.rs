//! What each rover has grounds to believe, going only by the cards and by which links were up.
//!
//! A rover may count a shard that is on its holder's card, unless the holder has found it damaged.
//! It may count one that has gone until the news of that has had time to arrive. It may count
//! nothing on a rover that it hasn't been able to hear for the whole grace period.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_core::{BootId, ShardId, Slot, StripeId};
use caravan_policy::units::Time;

use super::GRACE;
use super::links::FaultyLinks;
use super::truth::fewest_fatal_losses;
use crate::fleet::Fleet;

/// Two rovers with a clean link have exchanged their catalogs within this time.
const NEWS: Duration = Duration::from_secs(12);
/// A heartbeat may be held up, and a rover looks at the clock only once a beat.
const LATE: Duration = Duration::from_secs(5);

pub(super) struct Grounds {
    /// By observer, and then by holder.
    contacts: Vec<Vec<Contact>>,
    /// Each rover's boot, and when it last started or stopped.
    boots: Vec<(Option<BootId>, Time)>,
    /// The shards that have left each stripe's holders.
    departed: BTreeMap<StripeId, BTreeMap<(usize, Slot), Departure>>,
    /// When a link or a rover last came or went, or the air was noisy.
    calm_since: Time,
}

/// What one rover has been able to observe of another.
#[derive(Clone, Copy, Default)]
struct Contact {
    in_touch_since: Option<Time>,
    /// What the holder knew of its card before this time has reached the observer.
    informed_until: Time,
    silent_since: Option<Time>,
    is_lost: bool,
}

#[derive(Clone, Copy)]
enum Departure {
    /// The holder knew of it by this time.
    Known(Time),
    /// The holder's card was overwritten, so it finds out only when its old claim comes back to it.
    Unnoticed,
}

impl Grounds {
    pub fn new(rovers: usize) -> Self {
        Self {
            contacts: vec![vec![Contact::default(); rovers]; rovers],
            boots: vec![(None, Time::ZERO); rovers],
            departed: BTreeMap::new(),
            calm_since: Time::ZERO,
        }
    }

    /// Call it after each change to the links or the rovers, and after time has passed.
    pub fn observe(&mut self, fleet: &mut Fleet<FaultyLinks>) {
        let now = fleet.now();
        for rover in fleet.rovers() {
            for ShardId { stripe, slot } in fleet.take_departures(rover) {
                let departed = self.departed.entry(stripe).or_default();
                if !matches!(departed.get(&(rover, slot)), Some(Departure::Unnoticed)) {
                    departed.insert((rover, slot), Departure::Known(now));
                }
            }
            if self.boots[rover].0 != fleet.boot(rover) {
                self.boots[rover] = (fleet.boot(rover), now);
                self.on_boot_changed(fleet, rover);
            }
        }
        for observer in fleet.rovers().filter(|&it| fleet.rover(it).is_some()) {
            for holder in fleet.rovers().filter(|&it| it != observer) {
                self.follow(fleet, observer, holder);
            }
        }
    }

    /// Call it just before a rover's card is overwritten by an image.
    pub fn on_restore(&mut self, fleet: &Fleet<FaultyLinks>, rover: usize) {
        let held = fleet.card(rover).shards();
        held.for_each(|it| {
            let departed = self.departed.entry(it.stripe).or_default();
            departed.insert((rover, it.slot), Departure::Unnoticed);
        });
        // It has also lost the record of what it gave up.
        let earlier = self.departed.values_mut().flatten().filter(|((it, _), _)| *it == rover);
        earlier.for_each(|(_, departure)| *departure = Departure::Unnoticed);
        self.contacts[rover].fill(Contact::default());
    }

    /// Call it when a rover can report again, after its card has come back or it has been upgraded.
    pub fn expect_news_from(&mut self, rover: usize) {
        self.contacts.iter_mut().for_each(|of| of[rover].informed_until = Time::ZERO);
    }

    /// The most that `observer` may claim for a stripe, as the number of losses that destroy it.
    pub fn most(&self, fleet: &Fleet<FaultyLinks>, observer: usize, stripe: StripeId) -> usize {
        let contacts = &self.contacts[observer];
        let mut shards = Vec::new();
        for holder in fleet.rovers() {
            // The first release reports neither damage nor a card that has gone.
            let (card, is_old) = (fleet.card(holder), fleet.is_old_release(holder));
            let is_untold = is_old || card.is_gone && fleet.is_old_release(observer);
            let counts = |&slot: &Slot| is_untold || card.seems_sound(ShardId { stripe, slot });
            shards.extend(card.slots(stripe).filter(counts).map(|slot| (holder, slot)));
        }
        let is_unheard_of = |holder: usize, departure| match departure {
            Departure::Known(at) => holder != observer && at >= contacts[holder].informed_until,
            Departure::Unnoticed => {
                holder != observer
                    && (fleet.now() - self.calm_since < NEWS * 2
                        || fleet.card(holder).is_gone
                        || contacts[holder].in_touch_since.is_none())
            }
        };
        let departed = self.departed.get(&stripe).into_iter().flatten();
        shards.extend(departed.filter(|(it, how)| is_unheard_of(it.0, **how)).map(|(it, _)| *it));
        shards.retain(|&(holder, _)| !contacts[holder].is_lost);
        fewest_fatal_losses(&shards)
    }

    fn on_boot_changed(&mut self, fleet: &Fleet<FaultyLinks>, rover: usize) {
        self.calm_since = fleet.now();
        let known = fleet.catalog(rover).rovers().expect("memory doesn't fail");
        for other in fleet.rovers() {
            // A power cut loses what it had learned and not yet synced, but not who is lost.
            let is_lost = self.contacts[rover][other].is_lost
                && !fleet.is_old_release(rover)
                && known.contains_key(&fleet.id(other));
            self.contacts[rover][other] = Contact { is_lost, ..Contact::default() };
            self.contacts[other][rover].in_touch_since = None;
        }
    }

    fn follow(&mut self, fleet: &Fleet<FaultyLinks>, observer: usize, holder: usize) {
        let (now, links) = (fleet.now(), &fleet.world);
        let (contact, is_on) =
            (&mut self.contacts[observer][holder], fleet.rover(holder).is_some());
        let can_report = !fleet.card(holder).is_gone
            || !(fleet.is_old_release(holder) || fleet.is_old_release(observer));
        let is_in_touch = is_on
            && can_report
            && links.joins(observer, holder)
            && links.noise == 0.0
            && !fleet.card(observer).is_gone;
        if contact.in_touch_since.is_some() != is_in_touch || links.noise > 0.0 {
            self.calm_since = now;
        }
        contact.in_touch_since = is_in_touch.then(|| contact.in_touch_since.unwrap_or(now));
        if contact.in_touch_since.is_some_and(|since| now - since >= NEWS) {
            contact.informed_until = Time::ZERO + (now - Time::ZERO - NEWS);
        }
        let may_be_heard = is_on || now - self.boots[holder].1 < LATE;
        let is_silent = !(may_be_heard && links.carries(holder, observer));
        contact.silent_since = is_silent.then(|| contact.silent_since.unwrap_or(now));
        let is_overdue = contact.silent_since.is_some_and(|since| now - since >= GRACE + LATE);
        contact.is_lost =
            is_silent && (contact.is_lost || is_overdue && !fleet.card(observer).is_gone);
    }
}
