//! `layout`: shows the host tool where shards lie, and records its pins. The movers do the rest.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use caravan_core::catalog::Stage;
use caravan_core::{Pin, Purpose, RoverId, StripeId, StripeState};

use super::Refusal;
use crate::catalog_writer::CatalogWriter;
use crate::queries::{Files, Queries};
use caravan_protocol::api;
use caravan_protocol::api::layout::{LayoutStatus, Progress, Reply, Request, RoverRoom, Step};
use caravan_protocol::channel::Channel;

const PAGE: usize = 1024;
/// How long a step waits for a change.
const WATCH: Duration = Duration::from_secs(1);

type Pins = Vec<(StripeId, Option<Pin>)>;

pub async fn serve(
    queries: &Queries,
    writer: &CatalogWriter,
    channel: &mut Channel,
    request: Request,
) -> Result<api::Reply, Refusal> {
    let mut send = async |reply| channel.sender.send(&api::Reply::Layout(reply)).await;
    match request {
        Request::Outlook => {
            return Ok(api::Reply::Layout(Reply::Outlook(layout_status(queries).await?)));
        }
        Request::Stripes => {
            let mut pages = Stripes::default();
            while let Some(page) = pages.next(queries).await? {
                send(Reply::Stripes(page)).await?;
            }
        }
        Request::Files => {
            let mut files = Files::Under { prefix: Vec::new(), after: None };
            while let Some(page) = files.next_page(queries).await? {
                send(Reply::Files(
                    page.into_iter().map(|it| (it.version.name, it.id.bundle)).collect(),
                ))
                .await?;
            }
        }
        Request::Begin(version, plan, drains) => {
            writer.amend(move |editor| editor.begin_plan(version, plan, &drains)).wait().await?;
            return Ok(api::Reply::Layout(Reply::Outlook(layout_status(queries).await?)));
        }
        Request::Step(step) => {
            return Ok(api::Reply::Layout(Reply::Progress(take(queries, writer, step).await?)));
        }
        Request::End(plan, stage) => {
            let was_running =
                queries.look_up(|catalog| catalog.active_plan()).await?.is_running(plan);
            writer.amend(move |editor| editor.end_plan(plan, stage)).wait().await?;
            if was_running && stage == Stage::Cancelled {
                repin(queries, writer, halt).await?;
            }
        }
        Request::Release(rovers) => {
            return Ok(api::Reply::Layout(Reply::Released(
                release(queries, writer, rovers).await?,
            )));
        }
    }
    Ok(api::Reply::Done)
}

async fn layout_status(queries: &Queries) -> io::Result<LayoutStatus> {
    let view = queries.fleet().await?;
    let (drained, undertaking) =
        queries.look_up(|catalog| Ok((catalog.drained()?, catalog.active_plan()?))).await?;
    let peers = view.peers.iter().filter(|peer| peer.in_reach).map(|peer| {
        let neighbour =
            RoverRoom { rover: peer.rover, room: peer.free, group: peer.standing.group };
        (neighbour, peer.address, peer.forecast.worth())
    });
    Ok(LayoutStatus {
        me: RoverRoom {
            rover: view.me.rover,
            room: queries.store.room(),
            group: view.presence.in_reach[&view.me.rover],
        },
        peers: peers.collect(),
        names: view.names.keys().map(|&rover| (rover, view.name(rover))).collect(),
        lost: view.presence.lost,
        drained,
        undertaking,
        up_to_date: view.up_to_date,
    })
}

async fn take(queries: &Queries, writer: &CatalogWriter, step: Step) -> io::Result<Progress> {
    let (watch, deadline) = (Arc::new(step.watch), Instant::now() + WATCH);
    set(writer, Some(step.plan), step.pins).await?;
    loop {
        let (watched, change) = (watch.clone(), queries.driver.next_change().await);
        let (undertaking, changed) = queries
            .look_up(move |catalog| {
                let mut changed = Vec::new();
                for (id, seen) in watched.iter() {
                    let holders = catalog.stripe(*id)?.filter(|it| !it.dead).map(|it| it.holders);
                    changed.extend((holders.as_ref() != Some(seen)).then_some((*id, holders)));
                }
                Ok((catalog.active_plan()?, changed))
            })
            .await?;
        if watch.is_empty() || !changed.is_empty() || Instant::now() >= deadline {
            let near = queries.fleet().await?.sources().iter().map(|source| source.rover).collect();
            return Ok(Progress { undertaking, changed, near });
        }
        timeout_at(deadline, change).await.ok();
    }
}

/// Sets pins with one sync. Those of a `plan` are set only while that is running.
async fn set(writer: &CatalogWriter, plan: Option<u64>, pins: Pins) -> io::Result<()> {
    if pins.is_empty() {
        return Ok(());
    }
    let edited = writer.amend(move |editor| {
        let undertaking = editor.catalog().active_plan()?;
        let mut pins = pins.iter().filter(|_| plan.is_none_or(|plan| undertaking.is_running(plan)));
        pins.try_for_each(|(stripe, pin)| match pin {
            Some(pin) => editor.pin(*stripe, pin.clone()).map(drop),
            None => editor.unpin(*stripe, Purpose::Plan),
        })
    });
    edited.wait().await
}

/// A pin that asks for no more copies, and keeps those made so far.
fn halt(stripe: &StripeState, pin: &Pin) -> Option<Pin> {
    let is_reached = pin.shards == stripe.holders;
    let floor = if is_reached { pin.floor } else { stripe.code.target() };
    Some(Pin::new(Purpose::Plan, pin.shards.also_in(&stripe.holders), floor))
}

async fn release(
    queries: &Queries,
    writer: &CatalogWriter,
    rovers: Vec<RoverId>,
) -> io::Result<u64> {
    let everything = rovers.is_empty();
    let opened = writer.amend(move |editor| {
        let mut drained =
            editor.catalog().drained()?.into_iter().filter(|it| everything || rovers.contains(it));
        drained.try_for_each(|rover| editor.drain(rover, false))?;
        editor.outdate_plans()
    });
    opened.wait().await?;
    if everything { repin(queries, writer, |_, _| None).await } else { Ok(0) }
}

/// Passes every plan's pin through `change`, and returns how many there were.
async fn repin(
    queries: &Queries,
    writer: &CatalogWriter,
    change: fn(&StripeState, &Pin) -> Option<Pin>,
) -> io::Result<u64> {
    let (mut pages, mut count) = (Stripes::default(), 0);
    while let Some(page) = pages.next(queries).await? {
        let changed = page.iter().filter_map(|stripe| {
            let pin = stripe.pin.as_ref().filter(|pin| pin.purpose == Purpose::Plan)?;
            Some((stripe.id, change(stripe, pin)))
        });
        let pins: Pins = changed.collect();
        count += pins.len() as u64;
        set(writer, None, pins).await?;
    }
    Ok(count)
}

/// The stripes that aren't dead, a page at a time.
#[derive(Default)]
struct Stripes {
    after: Option<StripeId>,
    is_over: bool,
}

impl Stripes {
    async fn next(&mut self, queries: &Queries) -> io::Result<Option<Vec<StripeState>>> {
        if self.is_over {
            return Ok(None);
        }
        let after = self.after;
        let (mut page, next) = queries.look_up(move |catalog| catalog.stripes(after, PAGE)).await?;
        (self.after, self.is_over) = (next, next.is_none());
        page.retain(|stripe| !stripe.dead);
        Ok(Some(page))
    }
}
