//! Decides where a shared file's replicas should be, from who reads and writes it.
//!
//! A replica saves its rover every read, and costs the fleet one copy for every write made
//! elsewhere. Each rover keeps an [`Account`] of that for each file, and scans it at the end of a
//! period that follows how busy the file is. A scan may call for one [`Step`].
//!
//! - `fsrm` is the method of Zhou, Lu, Hou and Zhan, which compares the counts of one period.
//! - `costs` is ours. It weighs each operation by its [`Prices`], and carries `evidence` from
//!   period to period until that outweighs both a copy and chance.
//!
//! `R` is whatever names a rover.

mod costs;
mod evidence;
mod fsrm;
mod method;
mod prices;
#[cfg(test)]
mod tests;

use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::costs::CostAccount;
use self::fsrm::Counters;
pub use self::method::{Method, Periods};
pub use self::prices::Prices;
pub use crate::compat::replicas::*;
use crate::units::Time;

/// How many other rovers' use of a file a replica remembers. The longest unheard of makes room.
const MAX_READERS: usize = 32;

/// Something that was done with a file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Usage<R> {
    /// It was read through this rover.
    Read,
    /// It was rewritten through this rover.
    Write,
    /// It was rewritten elsewhere, this many times.
    WritesElsewhere(u64),
    /// Another rover has used it. The amount is that rover's [`Step::Report`].
    Reported(R, f64),
}

/// What a scan calls for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step<R> {
    /// Make a replica on this rover.
    Join,
    /// Make one on another.
    Add(R),
    /// Ask the other replicas for their consent to delete this one.
    Leave,
    /// Move this replica to another rover.
    Move(R),
    /// Tell the replicas how much this rover has used the file since it last did.
    Report(f64),
}

/// How a file stands at the moment of a scan.
pub struct ReplicaSet<'a, R> {
    /// How many replicas it has.
    pub replicas: usize,
    /// The fewest that it may have.
    pub min: usize,
    /// The most.
    pub max: usize,
    /// Whether a rover is in reach, has room, and has no replica yet.
    pub can_take: &'a dyn Fn(R) -> bool,
    /// Whether this replica's last [`Step::Leave`] has just run out of time.
    pub was_refused: bool,
}

/// One rover's record of one file, for as long as that rover has, or hasn't, a replica.
///
/// [`count`](Self::count) each use, and [`scan`](Self::scan) once it is [`due`](Self::due).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Account<R> {
    method: Method,
    periods: Periods,
    is_replica: bool,
    began: Time,
    period: Duration,
    /// How often the file has been used in this period.
    uses: f64,
    /// How long it has gone unused, in the periods that count towards giving it up.
    idle: Duration,
    state: MethodState<R>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum MethodState<R> {
    Ours(CostAccount<R>),
    Published(Counters<R>),
}

impl<R: Copy + PartialEq> Account<R> {
    /// `None` if the method keeps no account on such a rover.
    pub fn open(method: Method, periods: Periods, now: Time, is_replica: bool) -> Option<Self> {
        let state = match method {
            Method::Caravan => MethodState::Ours(CostAccount::new(is_replica)),
            Method::Fsrm | Method::FixedPeriod if is_replica => {
                MethodState::Published(Counters::new())
            }
            _ => return None,
        };
        let (period, idle) = (periods.shortest(), Duration::ZERO);
        Some(Self { method, periods, is_replica, began: now, period, uses: 0.0, idle, state })
    }

    /// Whether it was opened for a rover that has a replica.
    pub fn is_replica(&self) -> bool {
        self.is_replica
    }

    /// Enters one use.
    pub fn count(&mut self, usage: Usage<R>, prices: Prices) {
        self.uses += match usage {
            Usage::Read | Usage::Write => 1.0,
            Usage::WritesElsewhere(writes) => writes as f64,
            Usage::Reported(_, amount) => amount,
        };
        match &mut self.state {
            MethodState::Ours(costs) => costs.count(usage, prices),
            MethodState::Published(counters) => counters.count(usage),
        }
    }

    /// When its period ends. Ours ends it as soon as the counts call for something.
    pub fn due(&self) -> Time {
        match &self.state {
            MethodState::Ours(costs) if costs.may_need_step() => self.began,
            _ => self.began + self.period,
        }
    }

    /// Whether the file has gone unused for two of the longest periods running.
    pub fn is_abandoned(&self) -> bool {
        self.idle >= 2 * self.periods.longest()
    }

    /// Ends the period, and begins the next.
    pub fn scan(&mut self, now: Time, set: &ReplicaSet<'_, R>) -> Option<Step<R>> {
        let (uses, lasted) = (std::mem::take(&mut self.uses), now - self.began);
        if uses > 0.0 {
            self.idle = Duration::ZERO;
        } else if self.method != Method::Fsrm || self.period == self.periods.longest() {
            self.idle += self.period;
        }
        let (step, next) = match &mut self.state {
            MethodState::Ours(costs) => (costs.scan(set), costs::next_period(lasted, uses)),
            MethodState::Published(counters) => {
                (counters.scan(set), counters.next_period(self.period, uses))
            }
        };
        self.began = now;
        if self.method != Method::FixedPeriod {
            self.period = self.periods.clamp(next);
        }
        let is_spare = self.is_replica && self.method.can_spare(set.replicas, set.min);
        if self.is_abandoned() && is_spare { Some(Step::Leave) } else { step }
    }
}

/// Moves `rover`'s entry to the front of `list`, making it if need be.
fn move_to_front<R: PartialEq, T>(
    list: &mut Vec<(R, T)>,
    rover: R,
    new: impl FnOnce() -> T,
) -> &mut T {
    let known = list.iter().position(|(other, _)| *other == rover);
    let entry = known.map_or_else(|| (rover, new()), |position| list.remove(position));
    list.truncate(MAX_READERS - 1);
    list.insert(0, entry);
    &mut list[0].1
}
