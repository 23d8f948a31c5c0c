//! Runs this build's core through one file's steps, and checks that it decides the same.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::panic::{AssertUnwindSafe, catch_unwind};

use caravan_core::{Action, Event, Rover};
use caravan_policy::units::Time;
use caravan_recorder::format::Postcard;
use serde::de::DeserializeOwned;

use crate::comparison::{Alternative, Variants};
use crate::findings::{Difference, seconds};

/// An event or an action can hold a page of the catalog.
const MAX_SHOWN: usize = 2000;

/// Why the rest of a file can't be confirmed.
pub enum Stop {
    /// The bytes are not in the shape that this core has.
    Shape,
    /// They fit it by chance, and gave a state that the core can never be in.
    Panic,
    Differs(Difference),
}

#[derive(Default)]
pub struct Rerun {
    rover: Option<Rover>,
    alternative: Option<Alternative>,
    pub steps: u64,
    pub confirmed: u64,
    pub stop: Option<Stop>,
    /// For each placement of the last step, in order.
    pub variants: VecDeque<Variants>,
}

impl Rerun {
    pub fn new(alternative: Option<Alternative>) -> Self {
        Self { alternative, ..Self::default() }
    }

    pub fn start_from(&mut self, snapshot: &Postcard) {
        self.rover = decode(snapshot);
    }

    pub fn step(&mut self, now: Time, step: &Postcard) {
        self.steps += 1;
        self.variants.clear();
        if self.stop.is_none() {
            let outcome = catch_unwind(AssertUnwindSafe(|| self.confirm(now, step)));
            self.stop = outcome.unwrap_or(Err(Stop::Panic)).err();
        }
    }

    fn confirm(&mut self, now: Time, step: &Postcard) -> Result<(), Stop> {
        let rover = self.rover.as_mut().ok_or(Stop::Shape)?;
        let (event, recorded): (Event, Vec<Action>) = decode(step).ok_or(Stop::Shape)?;
        let variants = self.alternative.map(|it| it.variants(rover, now, &event, &recorded));
        let replayed = rover.handle(now, event.clone());

        let mut pairs =
            (0..recorded.len().max(replayed.len())).map(|at| (recorded.get(at), replayed.get(at)));
        // A NaN equals nothing, and its bits differ between processors, but it prints the same.
        if let Some((old, new)) =
            pairs.find(|(old, new)| old != new && format!("{old:?}") != format!("{new:?}"))
        {
            let show = |action: Option<&Action>| action.map_or("nothing more".to_owned(), shorten);
            return Err(Stop::Differs(Difference {
                step: self.steps,
                seconds: seconds(now),
                event: shorten(&event),
                recorded: show(old),
                replayed: show(new),
            }));
        }
        self.confirmed += 1;
        self.variants.extend(variants.into_iter().flatten());
        Ok(())
    }
}

/// `None` unless the bytes are exactly one `T`.
fn decode<T: DeserializeOwned>(bytes: &Postcard) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(&bytes.0).ok()?;
    rest.is_empty().then_some(value)
}

fn shorten(value: &impl Debug) -> String {
    console::truncate_str(&format!("{value:?}"), MAX_SHOWN, "…").into_owned()
}
