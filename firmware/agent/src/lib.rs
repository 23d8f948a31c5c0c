//! The agent: runs one [`Rover`](caravan_core::Rover) on real sockets, sensors and a card.
//!
//! `start` builds the parts, and hands each the few others that it uses. The modules are listed
//! from the bottom up, and each imports only from those listed before it.

mod blocking;
mod identity;
mod sockets;

// The core, and the handle by which the other parts send it events and wait for it.
mod driver;

// The catalog: one thread changes it, and any task may read it.
mod catalog_writer;
mod queries;

// What this rover keeps track of by itself.
mod damage;
mod learned_links;
mod load;
mod lost_rovers;
mod orphans;
mod rotations;

// Finding peers, and exchanging shards with them.
mod heartbeats;
mod shards;

// Exchanging the core's messages with them, and reading stripes back.
mod control;
mod reader;

// Rebuilding stripes, and replacing damaged shards.
mod upkeep;

// The core's transfers, and the two sources of files other than `put`.
mod spool;
mod transfers;
mod trial;

// What the parts above have to say of themselves.
mod status;

// Answering the host tool, Prometheus and systemd.
mod metrics;
mod service;
mod systemd;

// Passing each incoming connection, and each of the core's actions, to its part.
mod event_loop;
mod listener;

mod start;

mod compat;

use std::process::ExitCode;

pub use caravan_config::Flags;

pub use self::compat::*;

/// Runs an agent until it is told to stop, and returns the process's exit status.
pub fn main(flags: Flags) -> ExitCode {
    caravan_text::start_logging();
    let outcome = match caravan_config::Config::resolve(flags) {
        Ok(config) => start::run(config).map_err(|error| (error.to_string(), 1)),
        Err(error) => Err((error.to_string(), 2)),
    };
    outcome.map_or_else(
        |(message, status)| {
            log::error!("{message}");
            ExitCode::from(status)
        },
        |()| ExitCode::SUCCESS,
    )
}
