//! Counts what goes over the air, as the agent would frame it.

use std::time::Duration;

use caravan_core::wire::{Heartbeat, Message};

/// Ethernet, IP and UDP headers, then the agent's version, nonce and tag.
const DATAGRAM_OVERHEAD: u64 = 14 + 20 + 8 + 1 + 24 + 16;
/// Ethernet, IP and TCP headers with timestamps.
const PACKET: u64 = 14 + 20 + 32;
const PACKET_PAYLOAD: u64 = 1448;
/// The lengths of a frame and its record, and the record's tag.
const FRAME_OVERHEAD: u64 = 4 + 2 + 16;
/// TCP's opening and closing, the three Noise messages, and both hellos.
const CONNECTION: u64 = 14 * PACKET + 50 + 98 + 65 + 2 * 50;

/// Bytes sent by all rovers, with every header above the Wi-Fi frame's own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Traffic {
    /// Heartbeats, broadcast and unicast.
    pub heartbeats: u64,
    /// How many heartbeats that was.
    pub beats: u64,
    /// Opening and closing control connections, and calls that nobody answered.
    pub connections: u64,
    /// Messages that spread the catalog.
    pub catalog: u64,
    /// All other messages.
    pub coordination: u64,
    /// How many of those were about balancing.
    pub balancing_messages: u64,
    /// The contents of shards, without headers.
    pub shards: u64,
    /// How long those kept the air busy.
    pub shard_airtime: Duration,
}

impl Traffic {
    /// Everything but shards.
    pub fn control(&self) -> u64 {
        self.heartbeats + self.connections + self.catalog + self.coordination
    }

    pub(super) fn add_heartbeat(&mut self, beat: &Heartbeat) {
        self.beats += 1;
        self.heartbeats += beat.encode().len() as u64 + DATAGRAM_OVERHEAD;
    }

    /// A call that goes unanswered is tried three times.
    pub(super) fn add_call(&mut self, answered: bool) {
        self.connections += if answered { CONNECTION } else { 3 * PACKET };
    }

    pub(super) fn add_message(&mut self, message: &Message) {
        let size = postcard::serialize_with_flavor(message, postcard::ser_flavors::Size::default());
        let bytes = size.expect("counting can't fail") as u64 + FRAME_OVERHEAD;
        // Every second packet is acknowledged.
        let packets = bytes.div_ceil(PACKET_PAYLOAD);
        self.balancing_messages += u64::from(matches!(message, Message::Balance(_)));
        let total = match message {
            Message::News(_)
            | Message::Compare(_)
            | Message::Heads(_)
            | Message::Want(_)
            | Message::Entries(_) => &mut self.catalog,
            _ => &mut self.coordination,
        };
        *total += bytes + (packets + packets.div_ceil(2)) * PACKET;
    }
}
