//! The requests about shared files.

use std::sync::Arc;

use super::files::Files;
use super::{Refusal, get, put};
use crate::Agent;
use crate::net::Channel;
use crate::replicas::edition;
use caravan_protocol::api::Reply;
use caravan_protocol::api::replicas::{self, Request};

pub async fn serve(
    agent: &Arc<Agent>,
    channel: &mut Channel,
    request: Request,
) -> Result<Reply, Refusal> {
    match request {
        Request::Put(how, share) => put::put(agent, channel, how, Some(share)).await,
        Request::Get(name) => {
            let mut files = Files::named(agent, &name).await?;
            if let Files::One(file) = &mut files
                && let Some((chosen, edition)) = edition::choose(agent, &name).await?
            {
                *file = Some(chosen);
                channel.sender.queue(&Reply::Replicas(replicas::Reply::Edition(edition))).await?;
            }
            get::get_files(agent, &mut channel.sender, files).await
        }
        Request::Describe(name) => {
            let description = edition::describe(agent, name).await?.map(Box::new);
            Ok(Reply::Replicas(replicas::Reply::Described(description)))
        }
    }
}
