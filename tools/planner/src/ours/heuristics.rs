//! The choices that suit some problems and not others, so that rounds vary them.

use rand::Rng;

#[derive(Clone, Copy)]
pub struct Heuristics {
    /// An object may go as far as a relay, and wait there.
    pub slide: bool,
    /// Once room is short, copies that no route needs are deleted before anyone asks.
    pub tidy: bool,
    /// Sites that others must pass are not filled until they have.
    pub keep_open: bool,
    pub displace: Displace,
}

/// When a copy that is where it belongs may be moved out of the way, to come back later.
#[derive(Clone, Copy, PartialEq)]
pub enum Displace {
    Never,
    LastResort,
    IfCheaper,
}

impl Heuristics {
    pub const USUAL: Self =
        Self { slide: false, tidy: true, keep_open: true, displace: Displace::LastResort };

    pub fn any(random: &mut impl Rng) -> Self {
        Self {
            slide: random.random_bool(0.3),
            tidy: random.random(),
            keep_open: random.random_bool(0.8),
            displace: if random.random() { Displace::IfCheaper } else { Displace::LastResort },
        }
    }
}
