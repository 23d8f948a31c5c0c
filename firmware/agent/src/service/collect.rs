//! The agent's part in `pull` and `offload`: listing, reading and deleting exact versions.

use std::io;

use caravan_core::Name;
use caravan_core::catalog::{Fact, File};

use super::{Downloads, Refusal};
use crate::catalog_writer::CatalogWriter;
use crate::queries::{Files, Queries};
use caravan_protocol::api::Reply;
use caravan_protocol::api::collect::{self, MOST_WANTED, Request, Version, Wanted};
use caravan_protocol::channel::Channel;

/// How many names a page has.
const PAGE: usize = 1024;

pub async fn serve(
    downloads: Downloads<'_>,
    writer: &CatalogWriter,
    channel: &mut Channel,
    request: Request,
) -> Result<Reply, Refusal> {
    let queries = downloads.queries;
    let known = |found: &[Option<File>]| {
        Reply::Collect(collect::Reply::Known(found.iter().map(Option::is_some).collect()))
    };
    match request {
        Request::Page { prefix, after } => {
            // A laptop's agent that has only just started would say that there is nothing to collect.
            if after.is_none() {
                queries.caught_up().await;
            }
            Ok(Reply::Collect(collect::Reply::Page(page(queries, prefix.into_vec(), after).await?)))
        }
        Request::Read => {
            let found = find(queries, channel.receiver.receive().await?).await?;
            channel.sender.send(&known(&found)).await?;
            let files = Files::Chosen(found.into_iter().flatten().collect());
            downloads.download(&mut channel.sender, files).await
        }
        Request::Free => {
            let found = find(queries, channel.receiver.receive().await?).await?;
            let found = without_shared(queries, found).await?;
            let version = |file: &File| (file.version.name.clone(), file.identity);
            let doomed: Vec<_> = found.iter().flatten().map(version).collect();
            if !doomed.is_empty() {
                writer.record(Fact::Deleted(doomed)).wait().await?;
                // By the time the driver answers, it has passed the news on to the peers in reach.
                queries.driver.flush().await;
            }
            Ok(known(&found))
        }
    }
}

async fn page(queries: &Queries, prefix: Vec<u8>, after: Option<Name>) -> io::Result<Vec<Version>> {
    queries
        .look_up(move |catalog| {
            let mut page = Vec::new();
            for current in catalog.files(&prefix, after.as_ref(), PAGE)? {
                let winner = current.identity;
                let versions = match current.conflicts {
                    0 => vec![current],
                    _ => catalog.versions(&current.version.name)?,
                };
                let kept = versions.into_iter().filter(|file| !file.replaced);
                page.extend(kept.map(|File { id, identity, version, .. }| Version {
                    name: version.name,
                    id: identity,
                    is_current: identity == winner,
                    replaces: version.replaces,
                    size: version.size,
                    hash: version.hash,
                    attributes: version.attributes,
                    place: (id.bundle, version.offset),
                }));
            }
            Ok(page)
        })
        .await
}

/// The rovers go on reading and writing shared files, so those are never freed.
async fn without_shared(
    queries: &Queries,
    mut files: Vec<Option<File>>,
) -> io::Result<Vec<Option<File>>> {
    queries
        .look_up(move |catalog| {
            for each in &mut files {
                if let Some(file) = each
                    && catalog.sharing(file.id.bundle)?.is_some()
                {
                    *each = None;
                }
            }
            Ok(files)
        })
        .await
}

/// Each wanted version that isn't deleted, narrowed to the bytes that are wanted.
async fn find(queries: &Queries, wanted: Vec<Wanted>) -> io::Result<Vec<Option<File>>> {
    if wanted.len() > MOST_WANTED {
        return Err(io::Error::other(format!("at most {MOST_WANTED} files may be named at once")));
    }
    queries
        .look_up(move |catalog| {
            let find = |Wanted { name, id, bytes }: &Wanted| {
                let found = catalog.versions(name)?.into_iter().find(|file| file.identity == *id);
                Ok(found.map(|mut file| {
                    let end = bytes.end.min(file.version.size);
                    let start = bytes.start.min(end);
                    file.version.offset += start;
                    file.version.size = end - start;
                    file
                }))
            };
            wanted.iter().map(find).collect()
        })
        .await
}
