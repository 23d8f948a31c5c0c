//! What one rover knows of keys: the key in use, the rotations that it can't follow, and the roster.
//!
//! The rover's key file is never written. What it learns goes in the data folder.

use std::io;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::{FleetKey, KnownRotations, Member, PREFIX, Roster, Rotation, file};
use crate::identity::{Identity, public_key, rover_with_key};

/// An ordinary key file.
const KEY_FILE: &str = "rotated.key";
const ROSTER_FILE: &str = "roster";
const MAGIC: &[u8] = b"CVNROST\x01";

/// Reads one of the data folder's small files, if it exists.
type Read<'a> = &'a dyn Fn(&str) -> io::Result<Option<Vec<u8>>>;

/// The roster's file.
#[derive(Default, Serialize, Deserialize)]
struct Saved {
    /// The operator's public key, which says whose roster it is.
    operator: [u8; 32],
    members: Vec<Member>,
    others: Vec<Rotation>,
}

pub struct Keyring {
    key: watch::Sender<FleetKey>,
    roster: watch::Sender<Roster>,
    /// The rotations that this rover can't follow.
    others: Mutex<Vec<Rotation>>,
    private: Vec<u8>,
    /// Held while saving, so that an older state never lands on a newer one.
    saving: Mutex<()>,
    save_error: Mutex<Option<String>>,
}

impl Keyring {
    /// Starts from the `given` key, unless `folder` has a later one of the same fleet.
    pub fn open(given: FleetKey, identity: &Identity, name: &str, folder: Read) -> Self {
        let operator = given.operator;
        let rotated =
            load(folder, KEY_FILE, |text| file::parse(str::from_utf8(text).ok()?, PREFIX))
                .filter(|rotated: &FleetKey| rotated.operator == operator);
        let saved = load(folder, ROSTER_FILE, |bytes| file::decode(bytes.strip_prefix(MAGIC)?));
        let Saved { members, others, .. } =
            saved.filter(|saved: &Saved| saved.operator == operator).unwrap_or_default();

        let ring = Self {
            key: watch::Sender::new(given.clone()),
            roster: watch::Sender::default(),
            others: Mutex::default(),
            private: identity.secret.clone(),
            saving: Mutex::default(),
            save_error: Mutex::default(),
        };
        let in_use = rotated.as_ref().and_then(|rotated| rotated.rotation.clone());
        let is_later = in_use.as_ref().is_some_and(|rotation| given.is_superseded_by(rotation));
        ring.adopt(rotated.filter(|_| is_later).unwrap_or(given));
        ring.learn(KnownRotations { in_use, others });
        ring.add_members(vec![Member { key: public_key(&ring.private), name: name.to_owned() }]);
        ring.add_members(members);
        ring
    }

    /// The key in use, now and later.
    pub fn key(&self) -> watch::Receiver<FleetKey> {
        self.key.subscribe()
    }

    pub fn roster(&self) -> watch::Receiver<Roster> {
        self.roster.subscribe()
    }

    pub fn add_members(&self, members: Vec<Member>) {
        self.roster.send_if_modified(|roster| roster.add(members));
    }

    pub fn news(&self) -> KnownRotations {
        let others = self.others.lock().clone();
        KnownRotations { others, ..self.key.borrow().news() }
    }

    /// Takes `news` from anyone at all, and returns whether that changed anything.
    pub fn learn(&self, news: KnownRotations) -> bool {
        let (operator, mut others) = (self.key.borrow().operator, self.others.lock());
        let mut changed = false;
        for new in news.signed_by(&operator) {
            let key = self.key.borrow().clone();
            let covers = |known: &Rotation| *known == new || known.supersedes(&new);
            let secret = key.is_superseded_by(&new).then(|| new.open(&self.private)).flatten();
            if secret.is_none() && key.rotation.iter().chain(&*others).any(covers) {
                continue;
            }
            changed = true;
            others.retain(|other| *other != new && !new.supersedes(other));
            if let Some(secret) = secret {
                log::info!("the fleet key is now generation {}", new.generation());
                self.adopt(FleetKey { secret, operator, rotation: Some(new) });
            } else {
                log::warn!("{}", why_not_followed(&key, &new));
                others.truncate(KnownRotations::MAX_OTHERS - 1);
                others.insert(0, new);
            }
        }
        changed
    }

    /// What needs a person's attention, for `status`.
    pub fn warnings(&self) -> Vec<String> {
        let key = self.key.borrow().clone();
        let mut warnings: Vec<_> =
            self.others.lock().iter().map(|other| why_not_followed(&key, other)).collect();
        let me = rover_with_key(&public_key(&self.private));
        if key.rotation.is_some_and(|rotation| rotation.shut_out().contains(&me)) {
            warnings.push("this rover's identity was shut out, so it will miss the next fleet key; stop the agent and remove `identity` from its data folder".into());
        }
        if self.roster.borrow().members().len() == Roster::MAX_MEMBERS {
            warnings.push(format!(
                "the roster is full at {} names, so further rovers would miss the next fleet key; shut out those that are gone with `caravan rotate`",
                Roster::MAX_MEMBERS
            ));
        }
        warnings.extend(self.save_error.lock().clone());
        warnings
    }

    pub fn save(&self, write: impl Fn(&str, &[u8]) -> io::Result<()>) -> io::Result<()> {
        let _saving = self.saving.lock();
        let (key, others) = (self.key.borrow().clone(), self.others.lock().clone());
        let members = self.roster.borrow().members().to_vec();
        let saved = Saved { operator: key.operator, members, others };
        let written = match key.rotation {
            Some(_) => write(KEY_FILE, key.text().as_bytes()),
            None => Ok(()),
        };
        let written =
            written.and_then(|()| write(ROSTER_FILE, &[MAGIC, &file::encode(&saved)].concat()));
        *self.save_error.lock() = written.as_ref().err().map(|error| {
            format!("can't save the fleet key and the roster, so a restart would forget their changes: {error}")
        });
        written
    }

    /// Every connection made under the old key ends here, since each watches `self.key`.
    fn adopt(&self, key: FleetKey) {
        if let Some(rotation) = &key.rotation {
            self.roster.send_modify(|roster| roster.shut_out(rotation.shut_out()));
        }
        self.key.send_replace(key);
    }
}

/// Why a rover with `key` can't follow `rotation`, and what to do.
fn why_not_followed(key: &FleetKey, rotation: &Rotation) -> String {
    let generation = rotation.generation();
    if key.is_superseded_by(rotation) {
        format!(
            "the fleet key was rotated to generation {generation} without this rover; to rejoin, start it with the new key file"
        )
    } else {
        format!(
            "the fleet is split: this rover's key (generation {}) and another (generation {generation}) were made apart and shut out different rovers; run `caravan rotate` here to join them",
            key.generation()
        )
    }
}

/// A damaged file is no reason to stop storing: peers have what it held.
fn load<T>(folder: Read, name: &str, decode: impl Fn(&[u8]) -> Option<T>) -> Option<T> {
    let loaded = folder(name).transpose()?.ok().and_then(|bytes| decode(&bytes));
    if loaded.is_none() {
        log::warn!("`{name}` in the data folder is damaged, and will be fetched again from a peer");
    }
    loaded
}
