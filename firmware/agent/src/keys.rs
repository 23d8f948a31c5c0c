//! Keeps the keyring on the card.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::Agent;

/// Rovers tend to appear together, and then share a write.
const SAVE_PAUSE: Duration = Duration::from_secs(1);

/// Saves whenever the roster grows, and tries again for as long as the card refuses.
pub async fn keep_saved(agent: Arc<Agent>) {
    let mut roster = agent.keys.roster();
    loop {
        let saved = save_soon(&agent).await;
        tokio::time::sleep(SAVE_PAUSE).await;
        if saved.is_ok() && roster.changed().await.is_err() {
            return;
        }
    }
}

/// Saves, off the thread that serves the sockets.
pub async fn save_soon(agent: &Arc<Agent>) -> io::Result<()> {
    let agent = agent.clone();
    crate::blocking(move || {
        let folder = agent.store.folder();
        agent.keys.save(|name, bytes| match folder.read(name) {
            Ok(Some(old)) if old == bytes => Ok(()),
            _ => folder.write(name, bytes),
        })
    })
    .await
}
