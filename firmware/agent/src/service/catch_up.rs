//! Holds requests back while an agent that has just started hears of what it missed.
//!
//! Otherwise a `get` would give an old version, a `put` would lose to one, and an `rm` would leave
//! the newest in place.

use std::time::Duration;

use caravan_policy::units::Time;
use tokio::time::timeout;

use crate::driver::{Core, Driver};
use crate::queries::CATCH_UP;
use caravan_protocol::api::Request;

/// Peers that are in range have answered by this long after a start: a heartbeat and a handshake.
const FIRST_CONTACT: Duration = Duration::from_millis(1200);
/// After this, meeting a peer with news is part of driving, and holds nothing up.
const JUST_STARTED: Duration = Duration::from_secs(60);

pub async fn wait(driver: &Driver, request: &Request) {
    let first_contact = match request {
        Request::Put(_) | Request::Get(..) | Request::Remove(_) | Request::Replicas(_) => {
            FIRST_CONTACT
        }
        Request::List(_) | Request::Versions(_) | Request::Where(_) => Duration::ZERO,
        _ => return,
    };
    let uptime = driver.with(|core| core.now() - Time::ZERO).await;
    let has_peer = driver.until(|core| core.rover.is_behind().is_some());
    timeout(first_contact.saturating_sub(uptime), has_peer).await.ok();
    if uptime < JUST_STARTED {
        timeout(CATCH_UP, driver.until(|core: &Core| core.rover.is_behind() != Some(true)))
            .await
            .ok();
    }
}
