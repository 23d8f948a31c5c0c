//! Holds requests back while an agent that has just started hears of what it missed.
//!
//! Otherwise a `get` would give an old version, a `put` would lose to one, and an `rm` would leave
//! the newest in place.

use std::time::{Duration, Instant};

use caravan_policy::units::Time;
use tokio::time::sleep;

use super::view::CATCH_UP;
use crate::Agent;
use crate::driver::Driver;
use caravan_protocol::api::Request;

/// Peers that are in range have answered by this long after a start: a heartbeat and a handshake.
const FIRST_CONTACT: Duration = Duration::from_millis(1200);
/// After this, meeting a peer with news is part of driving, and holds nothing up.
const WAKING: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(10);

pub async fn wait(agent: &Agent, request: &Request) {
    let first_contact = match request {
        Request::Put(_) | Request::Get(..) | Request::Remove(_) | Request::Replicas(_) => {
            FIRST_CONTACT
        }
        Request::List(_) | Request::Versions(_) | Request::Where(_) => Duration::ZERO,
        _ => return,
    };
    let is_too_early = move |driver: &mut Driver| {
        let uptime = driver.now() - Time::ZERO;
        driver
            .rover
            .is_behind()
            .map_or(uptime < first_contact, |is_behind| is_behind && uptime < WAKING)
    };
    let began = Instant::now();
    while agent.driver.with(is_too_early).await && began.elapsed() < CATCH_UP {
        sleep(POLL).await;
    }
}
