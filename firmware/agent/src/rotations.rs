//! Keeps the keyring on the card, and passes key rotations between rovers whose keys differ.
//!
//! A heartbeat with this fleet's mark but another key prompts a call, in which both sides tell all
//! that they know. A lost rover can make that call too, and gets envelopes that it can't open.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use caravan_protocol::channel::Channel;
use caravan_protocol::handshake::{Dialler, NEWS_PATIENCE};
use caravan_protocol::key::{Keyring, KnownRotations};
use caravan_store::Store;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::blocking::blocking;

/// A rover that stays on another key is called this seldom, unless there is more to tell.
const REPEAT: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(2);
const MAX_REMEMBERED: usize = 256;
/// Rovers tend to appear together, and then share a write.
const SAVE_PAUSE: Duration = Duration::from_secs(1);
static CALLS: Semaphore = Semaphore::const_new(8);

pub struct Rotations {
    keyring: Arc<Keyring>,
    dialler: Arc<Dialler>,
    store: Arc<Store>,
    /// Who is not to be called again, and until when.
    called: Mutex<VecDeque<(SocketAddr, Instant)>>,
}

impl Rotations {
    pub fn start(keyring: Arc<Keyring>, dialler: Arc<Dialler>, store: Arc<Store>) -> Arc<Self> {
        let rotations = Arc::new(Self { keyring, dialler, store, called: Mutex::default() });
        tokio::spawn(rotations.clone().keep_saved());
        rotations
    }

    /// Calls a rover that was heard to use another key, unless that was done lately.
    pub fn call(self: &Arc<Self>, address: SocketAddr) {
        let is_recent = |&(called, until): &_| called == address && Instant::now() < until;
        let Ok(permit) = CALLS.try_acquire() else { return };
        if self.called.lock().iter().any(is_recent) {
            return;
        }
        self.pause(address, NEWS_PATIENCE);
        let this = self.clone();
        tokio::spawn(async move {
            let heard = this.dialler.swap_news(address, &this.keyring.news()).await;
            this.pause(address, if heard.is_ok() { REPEAT } else { RETRY });
            match heard {
                Ok(news) => this.learn(news).await,
                Err(error) => log::debug!("can't ask {address} about its key: {error}"),
            }
            drop(permit);
        });
    }

    pub async fn answer(&self, mut channel: Channel) -> io::Result<()> {
        self.learn(timeout(NEWS_PATIENCE, channel.receiver.receive()).await??).await;
        timeout(NEWS_PATIENCE, channel.sender.send(&self.keyring.news())).await?
    }

    fn pause(&self, address: SocketAddr, pause: Duration) {
        let mut called = self.called.lock();
        called.retain(|&(other, _)| other != address);
        called.truncate(MAX_REMEMBERED - 1);
        called.push_front((address, Instant::now() + pause));
    }

    async fn learn(&self, news: KnownRotations) {
        if self.keyring.learn(news) {
            self.called.lock().clear();
            // A full card mustn't keep a lost rover in. `status` shows the failure, and it is retried.
            self.save().await.ok();
        }
    }

    /// Saves whenever the roster grows, and tries again for as long as the card refuses.
    async fn keep_saved(self: Arc<Self>) {
        let mut roster = self.keyring.roster();
        loop {
            let saved = self.save().await;
            sleep(SAVE_PAUSE).await;
            if saved.is_ok() && roster.changed().await.is_err() {
                return;
            }
        }
    }

    async fn save(&self) -> io::Result<()> {
        let (keyring, store) = (self.keyring.clone(), self.store.clone());
        let write = move |name: &str, bytes: &[u8]| match store.folder().read(name) {
            Ok(Some(old)) if old == bytes => Ok(()),
            _ => store.folder().write(name, bytes),
        };
        blocking(move || keyring.save(write)).await
    }
}
