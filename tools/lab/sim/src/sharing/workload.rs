//! Who reads and rewrites the shared file, and when.
//!
//! The paper names three kinds of node and gives no rates, so these are ours. They were fixed
//! before any method was tuned, and changing them makes the figures in the docs void.

use std::time::Duration;

use rand::Rng;

pub(super) const ROVERS: usize = 10;

/// The mean seconds from one read to the next, and from one write to the next.
#[derive(Clone, Copy)]
struct Gaps {
    read: f64,
    write: f64,
}

/// Four rovers all read in one phase, and all write in the next.
const PERIODIC: [Gaps; 2] = [Gaps { read: 4.0, write: 200.0 }, Gaps { read: 60.0, write: 12.0 }];
/// Three never change.
const STEADY: [Gaps; 3] = [
    Gaps { read: 5.0, write: 200.0 },
    Gaps { read: 15.0, write: 200.0 },
    Gaps { read: 45.0, write: 200.0 },
];
/// Three draw their gaps for each phase, evenly in the logarithm between these.
const RANDOM: [Gaps; 2] = [Gaps { read: 4.0, write: 40.0 }, Gaps { read: 100.0, write: 400.0 }];

/// One read or write of the whole file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Operation {
    /// Since the start of its phase.
    pub at: Duration,
    pub rover: usize,
    pub is_write: bool,
}

/// The operations of one phase, in order. Each rover's reads and writes come as Poisson processes.
pub(super) fn phase(number: usize, length: Duration, rng: &mut impl Rng) -> Vec<Operation> {
    let mut operations = Vec::new();
    for rover in 0..ROVERS {
        let Gaps { read, write } = gaps(rover, number, rng);
        for (gap, is_write) in [(read, false), (write, true)] {
            let mut at = Duration::ZERO;
            loop {
                at += Duration::from_secs_f64(-gap * libm::log(1.0 - rng.random::<f64>()));
                if at >= length {
                    break;
                }
                operations.push(Operation { at, rover, is_write });
            }
        }
    }
    operations.sort_by_key(|operation| operation.at);
    operations
}

fn gaps(rover: usize, phase: usize, rng: &mut impl Rng) -> Gaps {
    let mut between = |least: f64, most: f64| least * libm::pow(most / least, rng.random());
    match rover {
        0..4 => PERIODIC[phase % 2],
        4..7 => STEADY[rover - 4],
        _ => Gaps {
            read: between(RANDOM[0].read, RANDOM[1].read),
            write: between(RANDOM[0].write, RANDOM[1].write),
        },
    }
}
