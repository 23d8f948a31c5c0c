//! What an operator wants, and where that puts each stripe's shards.

mod builder;
mod drain;
mod even;
mod gather;
pub mod listed;
mod obstacle;

use std::collections::BTreeMap;

use caravan_core::{Holders, Pin, Purpose, RoverId, Slot, StripeId, StripeState};

pub use self::builder::MoveBuilder;
pub use self::obstacle::{Obstacle, Obstacles};
use crate::snapshot::{Snapshot, except};

/// A saved plan names its rovers in another way than by id.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal<Rover = RoverId> {
    Drain(Vec<Rover>),
    Gather(Rover),
    Even,
    /// A layout from a file, which is all in the moves.
    Listed,
}

/// One stripe's change.
#[derive(Clone, Debug, PartialEq)]
pub struct StripeMove {
    pub from: Holders,
    pub to: Holders,
    /// Whether it stays pinned afterwards.
    pub pinned: bool,
}

pub type Moves = BTreeMap<StripeId, StripeMove>;

impl<Rover: Copy> Goal<Rover> {
    /// The same goal, with its rovers named in another way.
    pub fn map<T, E>(&self, name: impl Fn(Rover) -> Result<T, E>) -> Result<Goal<T>, E> {
        Ok(match self {
            Self::Drain(rovers) => {
                Goal::Drain(rovers.iter().map(|&it| name(it)).collect::<Result<_, _>>()?)
            }
            Self::Gather(base) => Goal::Gather(name(*base)?),
            Self::Even => Goal::Even,
            Self::Listed => Goal::Listed,
        })
    }
}

impl Goal {
    pub fn describe(&self, fleet: &Snapshot) -> String {
        match self {
            Self::Drain(rovers) => format!("drain {}", fleet.list(rovers.iter().copied())),
            Self::Gather(base) => format!("gather everything on {}", fleet.name(*base)),
            Self::Even => "even out the cards".to_owned(),
            Self::Listed => "reach the listed layout".to_owned(),
        }
    }

    pub fn drains(&self) -> &[RoverId] {
        if let Self::Drain(rovers) = self { rovers } else { &[] }
    }

    /// Whether it is only worth doing if it pays.
    pub fn is_optional(&self) -> bool {
        matches!(self, Self::Even | Self::Listed)
    }

    /// Fills in a new plan.
    pub fn add_moves(&self, builder: &mut MoveBuilder<'_>) {
        match self {
            Self::Even => even::add_moves(builder),
            _ => builder.fleet.stripes.values().for_each(|stripe| self.add_move(builder, stripe)),
        }
    }

    /// Adds to a gather the stripes that have been stored since it was planned. Doing so only once
    /// lets it end while rovers go on recording.
    pub fn add_new_stripes(&self, mut builder: MoveBuilder<'_>, planned: &mut Moves) {
        if let Self::Gather(_) = self {
            self.add_moves(&mut builder);
            builder.moves.append(planned);
            *planned = builder.moves;
        }
    }

    /// Brings a plan up to date. Its moves are kept where they are still possible. A drain also
    /// takes in what has reached its rovers since, and goes round a rover that has left.
    pub fn update_moves(&self, builder: &mut MoveBuilder<'_>, planned: &Moves) {
        let fleet = builder.fleet;
        // These come last, so that the moves which are kept also keep their room.
        let mut afresh = Vec::new();
        for stripe in fleet.stripes.values() {
            let holds = |rover| stripe.holders.slots_of(rover).next().is_some();
            let away = self.drains().iter().find(|&&it| !fleet.is_present(it) && holds(it));
            if let Some(&rover) = away {
                // Its pin stays, so that the rover drops the right shard when it is back.
                builder.hold_up(stripe, Obstacle::Away(rover));
            } else if let Some(old) = planned.get(&stripe.id) {
                match departed(fleet, stripe, &old.to) {
                    None if self.stands(builder, stripe, old) => {
                        builder.insert(stripe, old.to.clone(), old.pinned);
                    }
                    Some(rover) if matches!(self, Self::Even | Self::Listed) => {
                        builder.hold_up(stripe, Obstacle::Away(rover));
                    }
                    _ => afresh.push(stripe),
                }
            } else if let Self::Drain(_) = self {
                afresh.push(stripe);
            }
        }
        for stripe in afresh {
            self.add_move(builder, stripe);
            let Some(old) = planned.get(&stripe.id) else { continue };
            if let Some(new) = builder.moves.get_mut(&stripe.id) {
                new.pinned = old.pinned;
            } else if plan_pin(stripe).is_some() {
                // The pin of its last step may still want a shard on the rover that left.
                builder.insert(stripe, stripe.holders.clone(), old.pinned);
            }
        }
    }

    /// Whether an earlier move, all of whose rovers are still here, is to be kept as it is.
    fn stands(&self, builder: &MoveBuilder<'_>, stripe: &StripeState, old: &StripeMove) -> bool {
        // One that isn't to stay pinned may be done, and have been moved on by a policy.
        let is_over = !old.pinned && plan_pin(stripe).is_none() && stripe.holders != old.from;
        // In these two goals, one move may wait for the room that another frees.
        let may_wait = matches!(self, Self::Even | Self::Listed);
        !is_over && (may_wait || builder.lacks_room(stripe, &old.to).is_none())
    }

    fn add_move(&self, builder: &mut MoveBuilder<'_>, stripe: &StripeState) {
        let outcome = match self {
            Self::Drain(rovers) => drain::add_moves(builder, stripe, rovers),
            Self::Gather(base) => gather::add_moves(builder, stripe, *base),
            Self::Even | Self::Listed => Ok(()),
        };
        if let Err(obstacle) = outcome {
            builder.hold_up(stripe, obstacle);
        }
    }
}

/// A rover that is needed for the stripe to lie as in `to`, and can't take part: a receiver, or
/// the holder of a shard that nobody else in reach can send.
fn departed(fleet: &Snapshot, stripe: &StripeState, to: &Holders) -> Option<RoverId> {
    let near = fleet.in_reach(&stripe.holders);
    except(to, &stripe.holders).iter().find_map(|(receiver, slot)| {
        if !fleet.is_open(receiver) {
            Some(receiver)
        } else if near.iter().any(|(_, held)| held == slot || held == Slot::WHOLE) {
            None
        } else {
            stripe.holders.rovers_with(slot).next()
        }
    })
}

/// The stripe's pin, if an operator's plan has set it.
pub fn plan_pin(stripe: &StripeState) -> Option<&Pin> {
    stripe.pin.as_ref().filter(|pin| pin.purpose == Purpose::Plan)
}
