//! The agent's part in shared files. Where their replicas go is decided in the core.
//!
//! `delivery` tells a put when its replicas have it, and `edition` tells a reader what it has.

pub mod delivery;
pub mod edition;

use caravan_core::RoverId;
use caravan_core::replicas::{Change, Note};

/// Tells of each change that this rover makes to a file's replicas.
pub fn log(note: &Note, name: impl Fn(RoverId) -> String) {
    let Note::Changed(file, change) = note else { return };
    match *change {
        Change::Add(rover) => log::info!("{file} gains a replica on {}", name(rover)),
        Change::Drop(_) => log::info!("{file} no longer has a replica on this rover"),
        Change::Withdraw(_) => log::warn!("{file} loses its replica on this rover, which is full"),
        Change::Move { from, .. } => {
            log::info!("a replica of {file} moves here from {}", name(from))
        }
    }
}
