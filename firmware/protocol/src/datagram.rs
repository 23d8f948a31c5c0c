//! A heartbeat on the air: `version | random nonce | ciphertext | tag | mark`.
//!
//! Nonces are random because counters would repeat on cloned cards. The mark is a keyed hash that
//! every generation of the fleet's key can check. It grants nothing, but tells a rover that has
//! missed a rotation from one of another fleet.

use std::collections::HashSet;

use caravan_core::wire::Heartbeat;
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};

use crate::{FleetKey, VERSION};

const NONCE: usize = 24;
const MARK: usize = 8;
/// Far more than this release sends, so that a later one can append fields.
pub const MAX_DATAGRAM: usize = 1200;
/// At least this many of the latest datagrams are known again.
const REMEMBERED: usize = 2048;

#[derive(Debug, PartialEq)]
pub enum Heard {
    Beat(Heartbeat),
    /// From this fleet, under an older or a newer key.
    OtherKey,
    /// A copy of an earlier datagram.
    Duplicate,
    Foreign,
}

/// Opens datagrams. The core knows a stale heartbeat of a rover that it is in touch with, but
/// answers any other with a call, so copies are stopped here.
#[derive(Default)]
pub struct Opener {
    recent: HashSet<[u8; MARK]>,
    older: HashSet<[u8; MARK]>,
}

pub fn seal(key: &FleetKey, beat: &Heartbeat) -> Vec<u8> {
    let nonce: [u8; NONCE] = crate::random();
    let payload = Payload { msg: &beat.encode(), aad: &[VERSION] };
    let sealed = cipher(key).encrypt(&nonce.into(), payload).expect("a heartbeat is short");
    let body = [&[VERSION][..], &nonce, &sealed].concat();
    [&body[..], &mark(key, &body)].concat()
}

impl Opener {
    pub fn open(&mut self, key: &FleetKey, datagram: &[u8]) -> Heard {
        let marked = datagram.split_last_chunk().filter(|&(body, found)| *found == mark(key, body));
        let Some(([VERSION, body @ ..], &mark)) = marked else { return Heard::Foreign };
        let Some((&nonce, msg)) = body.split_first_chunk::<NONCE>() else { return Heard::Foreign };
        if self.older.contains(&mark) || !self.recent.insert(mark) {
            return Heard::Duplicate;
        }
        if self.recent.len() == REMEMBERED {
            self.older = std::mem::take(&mut self.recent);
        }
        match cipher(key).decrypt(&nonce.into(), Payload { msg, aad: &[VERSION] }) {
            Ok(plain) => Heartbeat::decode(&plain).map_or(Heard::Foreign, Heard::Beat),
            Err(_) => Heard::OtherKey,
        }
    }
}

fn cipher(key: &FleetKey) -> XChaCha20Poly1305 {
    XChaCha20Poly1305::new(&key.for_heartbeats().into())
}

fn mark(key: &FleetKey, body: &[u8]) -> [u8; MARK] {
    let hash = blake3::keyed_hash(&key.for_marks(), body);
    *hash.as_bytes().first_chunk().expect("a hash is longer than a mark")
}
