//! Follows a put's stripes while the mover spreads them.

use std::io;
use std::time::{Duration, Instant};

use caravan_core::{BundleId, Code, StripeId, StripeState};
use tokio::time::sleep;

use super::write::Written;
use crate::Agent;
use crate::net::Sender;
use crate::replicas::delivery;
use crate::service::{Refusal, View, look_up};
use caravan_protocol::api::{Put, Reply, Stored, Wait};

const QUICKEST_POLL: Duration = Duration::from_millis(2);
const SLOWEST_POLL: Duration = Duration::from_millis(100);
const PROGRESS: Duration = Duration::from_millis(250);

/// Waits until each stripe is as safe as `put` asks, and returns the state of the weakest.
pub async fn watch(
    agent: &Agent,
    sender: &mut Sender,
    bundles: &[Written],
    put: Put,
) -> Result<Stored, Refusal> {
    let total = bundles.iter().map(|written| u64::from(written.bundle.stripes)).sum();
    let target = |code: Code| (code.target(), code);
    let mut weakest = None;
    sender.send(&Reply::Spreading(0, total)).await?;
    let mut progress = Progress { sender, done: 0, total, told: Instant::now() };
    for &Written { bundle, clock } in bundles {
        for index in 0..bundle.stripes {
            let id = StripeId { bundle: bundle.id, index };
            let stripe = progress.until(|| settled(agent, id, put.wait)).await?;
            progress.done += 1;
            let state = if !stripe.dead || put.wait == Wait::Local {
                (stripe.holders.safety(), stripe.holders.code().unwrap_or(stripe.code))
            } else if is_rewritten(agent, bundle.id).await? {
                target(stripe.code)
            } else {
                return Err(Refusal::Overtaken);
            };
            weakest = [state, target(stripe.code)].into_iter().chain(weakest).min();
        }
        if let Some(clock) = clock.filter(|_| put.wait != Wait::Local) {
            let delivered = || async move {
                Ok(delivery::is_done(agent, bundle.id, clock, put.wait).await?.then_some(()))
            };
            progress.until(delivered).await?;
        }
    }
    let (safety, code) = weakest.unwrap_or(target(put.scheme.apply(put.code).0));
    Ok(Stored { survives: safety.survives(), code })
}

struct Progress<'a> {
    sender: &'a mut Sender,
    done: u64,
    total: u64,
    told: Instant,
}

impl Progress<'_> {
    /// Asks until there is an answer.
    async fn until<T, Answer: Future<Output = Result<Option<T>, Refusal>>>(
        &mut self,
        ask: impl Fn() -> Answer,
    ) -> Result<T, Refusal> {
        let mut pause = QUICKEST_POLL;
        loop {
            // Telling the caller is also how a wait that nobody wants any more comes to an end.
            if self.told.elapsed() > PROGRESS {
                self.sender.send(&Reply::Spreading(self.done, self.total)).await?;
                self.told = Instant::now();
            }
            if let Some(answer) = ask().await? {
                return Ok(answer);
            }
            sleep(pause).await;
            pause = (pause * 2).min(SLOWEST_POLL);
        }
    }
}

/// Whether a dead bundle was a shared file that lives on. To be overtaken is no failure for those.
async fn is_rewritten(agent: &Agent, bundle: BundleId) -> io::Result<bool> {
    look_up(agent, move |catalog| {
        let Some(sharing) = catalog.sharing(bundle)? else { return Ok(false) };
        Ok(catalog.shared(&sharing.name)?.is_some())
    })
    .await
}

/// The stripe, if there is no more to wait for.
async fn settled(agent: &Agent, id: StripeId, wait: Wait) -> Result<Option<StripeState>, Refusal> {
    let read = async || {
        look_up(agent, move |catalog| catalog.stripe(id)?.ok_or(io::ErrorKind::NotFound.into()))
            .await
    };
    let stripe = read().await?;
    if wait == Wait::Local || stripe.dead {
        return Ok(Some(stripe));
    }
    let seen = stripe.clone();
    let (busy, unreadable) = (agent.driver)
        .with(move |driver| {
            (
                driver.rover.is_busy_with(driver.now(), &seen),
                driver.history.is_unreadable(id.bundle),
            )
        })
        .await;
    if unreadable {
        return Err(Refusal::Unreadable);
    }
    // The mover may have finished between the first reading and its answer.
    if busy || read().await? != stripe {
        return Ok(None);
    }
    if wait == Wait::Reachable || stripe.is_safe() {
        return Ok(Some(stripe));
    }
    // Waiting is for rovers that may yet come. If all are here, only someone making room can help.
    let view = View::now(agent).await?;
    let (full, near) = (view.full_peers(), view.sources().len() - 1);
    let all_here =
        view.names.keys().all(|&rover| view.in_reach(rover) || view.lost.contains(&rover));
    if all_here
        && view.up_to_date
        && (near - full.len() + 1..=near).contains(&stripe.code.parity().into())
    {
        return Err(Refusal::FleetFull(full.join(", ")));
    }
    Ok(None)
}
