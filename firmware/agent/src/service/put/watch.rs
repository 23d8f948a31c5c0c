//! Follows a put's stripes while the mover spreads them.

use std::io;
use std::time::Duration;

use caravan_core::{Assessment, BundleId, Code, StripeId, StripeState};
use tokio::time::{Instant, timeout_at};

use super::replicas;
use super::write::Written;
use crate::driver::{Core, Driver};
use crate::queries::Queries;
use crate::service::Refusal;
use caravan_protocol::api::{Put, Reply, Stored, Wait};
use caravan_protocol::channel::Sender;

/// The longest silence towards the caller.
const PROGRESS: Duration = Duration::from_millis(250);

/// Waits until each stripe is as safe as `put` asks, and returns the state of the weakest.
pub async fn watch(
    queries: &Queries,
    sender: &mut Sender,
    bundles: &[Written],
    put: Put,
) -> Result<Stored, Refusal> {
    let total = bundles.iter().map(|written| u64::from(written.bundle.stripes)).sum();
    let target = |code: Code| (code.target(), code);
    let mut weakest = None;
    sender.send(&Reply::Spreading(0, total)).await?;
    let mut progress =
        Progress { sender, driver: &queries.driver, done: 0, total, told: Instant::now() };
    for &Written { bundle, clock } in bundles {
        for index in 0..bundle.stripes {
            let id = StripeId { bundle: bundle.id, index };
            let settled = progress.until(|| settled(queries, id, put.wait)).await?;
            progress.done += 1;
            let (stripe, found) = match settled {
                Some(settled) => settled,
                None if put.wait == Wait::Local || clock.is_some() => continue,
                None => return Err(Refusal::Overtaken),
            };
            let state = if !stripe.dead || put.wait == Wait::Local {
                (found.certain, found.code.unwrap_or(stripe.code))
            } else if is_rewritten(queries, bundle.id).await? {
                target(stripe.code)
            } else {
                return Err(Refusal::Overtaken);
            };
            weakest = [state, target(stripe.code)].into_iter().chain(weakest).min();
        }
        if let Some(clock) = clock.filter(|_| put.wait != Wait::Local) {
            let delivered = || async move {
                let is_done = replicas::is_done(queries, bundle.id, clock, put.wait).await?;
                Ok(if is_done { Look::Done(()) } else { Look::Waiting })
            };
            progress.until(delivered).await?;
        }
    }
    let (safety, code) = weakest.unwrap_or(target(put.scheme.apply(put.code).0));
    Ok(Stored { survives: safety.survives(), code })
}

struct Progress<'a> {
    sender: &'a mut Sender,
    driver: &'a Driver,
    done: u64,
    total: u64,
    told: Instant,
}

impl Progress<'_> {
    /// Asks until there is an answer. In between it waits for the catalog to change, or for the
    /// mover to finish with the stripe that it was busy with.
    async fn until<T, Answer: Future<Output = Result<Look<T>, Refusal>>>(
        &mut self,
        ask: impl Fn() -> Answer,
    ) -> Result<T, Refusal> {
        loop {
            // Telling the caller is also how a wait that nobody wants any more comes to an end.
            if self.told.elapsed() >= PROGRESS {
                self.sender.send(&Reply::Spreading(self.done, self.total)).await?;
                self.told = Instant::now();
            }
            let seen = self.driver.with(|core| core.catalog_changes).await;
            let busy_with = match ask().await? {
                Look::Done(answer) => return Ok(answer),
                Look::Spreading(stripe) => Some(stripe),
                Look::Waiting => None,
            };
            let moves_on = self.driver.until(move |core| {
                core.catalog_changes != seen
                    || busy_with.as_ref().is_some_and(|it| !core.rover.is_busy_with(core.now(), it))
            });
            timeout_at(self.told + PROGRESS, moves_on).await.ok();
        }
    }
}

enum Look<T> {
    Done(T),
    /// The mover is busy with this stripe.
    Spreading(StripeState),
    Waiting,
}

/// Whether a dead bundle was a shared file that lives on. To be overtaken is no failure for those.
async fn is_rewritten(queries: &Queries, bundle: BundleId) -> io::Result<bool> {
    queries
        .look_up(move |catalog| {
            let Some(sharing) = catalog.sharing(bundle)? else { return Ok(false) };
            Ok(catalog.shared(&sharing.name)?.is_some())
        })
        .await
}

/// The stripe and how safe it is, if there is no more to wait for. It is `None` if it has been
/// deleted, and compaction has dropped it from the catalog.
async fn settled(
    queries: &Queries,
    id: StripeId,
    wait: Wait,
) -> Result<Look<Option<(StripeState, Assessment)>>, Refusal> {
    let read = async || queries.look_up(move |catalog| catalog.stripe(id)).await;
    let Some(stripe) = read().await? else { return Ok(Look::Done(None)) };
    let waits = wait != Wait::Local && !stripe.dead;
    let seen = stripe.clone();
    let is_busy = move |core: &mut Core| core.rover.is_busy_with(core.now(), &seen);
    // The mover may have finished between the first reading and its answer.
    if waits && (queries.driver.with(is_busy).await || read().await?.as_ref() != Some(&stripe)) {
        return Ok(Look::Spreading(stripe));
    }
    let view = queries.fleet().await?;
    let found = stripe.assess(&view.presence);
    if waits && !found.possible.is_readable() {
        return Err(Refusal::Unreadable);
    }
    if !waits || wait == Wait::Reachable || found.is_safe() {
        return Ok(Look::Done(Some((stripe, found))));
    }
    // Waiting is for rovers that may yet come. If all are here, only someone making room can help.
    let (full, near) = (view.full_peers(), view.sources().len() - 1);
    let all_here =
        view.names.keys().all(|&rover| view.in_reach(rover) || view.presence.lost.contains(&rover));
    if all_here && view.up_to_date && (near - full.len() + 1..=near).contains(&found.target.into())
    {
        return Err(Refusal::FleetFull(full.join(", ")));
    }
    Ok(Look::Waiting)
}
