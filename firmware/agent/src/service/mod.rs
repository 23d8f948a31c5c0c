//! Answers the host tool's requests, by passing each to its handler with the parts that it needs.

mod balance;
mod catch_up;
mod checkup;
mod collect;
mod files;
mod get;
mod layout;
mod put;
mod refusal;
mod replicas;
mod search;
mod trial;
mod verify;

use std::io;
use std::sync::Arc;

use caravan_core::Extension;
use caravan_protocol::api::{self, Reply, Request, overview};
use caravan_protocol::channel::Channel;
use caravan_protocol::features::Features;
use caravan_spool::Problems;

use self::get::Downloads;
use self::put::Uploads;
use self::refusal::Refusal;
use crate::catalog_writer::CatalogWriter;
use crate::queries::Queries;
use crate::shards::ShardClient;
use crate::status::Reporter;
use crate::trial::Trials;

pub struct Service {
    pub queries: Queries,
    pub writer: CatalogWriter,
    pub shards: ShardClient,
    pub reporter: Arc<Reporter>,
    pub trials: Arc<Trials>,
    pub spool: Problems,
}

impl Service {
    pub async fn serve(&self, mut channel: Channel, request: Request) -> io::Result<()> {
        channel.keep_alive();
        catch_up::wait(&self.queries.driver, &request).await;
        self.writer.show_news().await;
        let mut extensions = Vec::new();
        let last = self.handle(&mut channel, request, &mut extensions).await;
        // A card's own fault says more than that there is no room.
        let last = last.map_err(|refusal| match (refusal, self.queries.store.fault()) {
            (Refusal::Full, Some(fault)) => Refusal::Card(fault),
            (refusal, _) => refusal,
        });
        let mut last =
            Features::ours().after(last.unwrap_or_else(|why| Reply::Failed(why.to_string())));
        last.1.extend(extensions);
        channel.sender.send(&last).await
    }

    /// Returns the last reply, and adds the `extensions` that are to follow it.
    async fn handle(
        &self,
        channel: &mut Channel,
        request: Request,
        extensions: &mut Vec<Extension>,
    ) -> Result<Reply, Refusal> {
        let Self { queries, writer, shards, reporter, trials, spool } = self;
        let downloads = Downloads { queries, shards };
        let uploads = || Uploads { queries: queries.clone(), writer: writer.clone() };
        let sender = &mut channel.sender;
        match request {
            Request::Status => {
                let (status, upgrades) = reporter.gather(true).await;
                extensions.extend(upgrades.iter().map(Extension::new));
                Ok(Reply::Status(Box::new(status)))
            }
            Request::List(prefix) => files::list(queries, sender, prefix.into_vec()).await,
            Request::Put(put) => uploads().put(channel, put, None).await,
            Request::Get(name, version) => downloads.get(sender, name, version).await,
            Request::Versions(name) => files::versions(queries, name).await,
            Request::Verify(prefix) => {
                verify::verify(queries, shards, sender, prefix.into_vec()).await
            }
            Request::Forget(rover) => files::forget(queries, writer, rover).await,
            Request::Remove(name) => files::remove(queries, writer, name).await,
            Request::Roster => {
                Ok(Reply::Roster(reporter.keyring.roster().borrow().members().to_vec()))
            }
            Request::Where(name) => files::locations(queries, name).await,
            Request::Balance(api::balance::Request::Report) => {
                balance::report(queries, shards).await
            }
            Request::Checkup(api::checkup::Request::Machine) => {
                checkup::examine(
                    queries.store.clone(),
                    reporter.heartbeats.warnings(),
                    spool.trouble(),
                )
                .await
            }
            Request::Collect(request) => collect::serve(downloads, writer, channel, request).await,
            Request::Layout(request) => layout::serve(queries, writer, channel, request).await,
            Request::Overview(overview::Request::Glance { census }) => {
                let snapshot = Box::new(reporter.snapshot(census).await);
                Ok(Reply::Overview(overview::Reply::Glance(snapshot)))
            }
            Request::Overview(overview::Request::Search(search)) => Ok(Reply::Overview(
                overview::Reply::Found(search::run(queries, sender, search).await?),
            )),
            Request::Replicas(api::replicas::Request::Put(put, share)) => {
                uploads().put(channel, put, Some(share)).await
            }
            Request::Replicas(api::replicas::Request::Get(name)) => {
                downloads.get_newest(sender, name).await
            }
            Request::Replicas(api::replicas::Request::Describe(name)) => {
                let description = replicas::describe(queries, name).await?.map(Box::new);
                Ok(Reply::Replicas(api::replicas::Reply::Described(description)))
            }
            Request::Trial(request) => trial::serve(trials, channel, request).await,
        }
    }
}
