//! Searches the catalog here, so that only one page of names goes on the air.

use std::io;

use caravan_core::Name;
use caravan_core::catalog::Catalog;
use caravan_store::Snapshot;

use crate::queries::{Files, Queries};
use caravan_protocol::api::overview::{Page, Search};
use caravan_protocol::api::{Reply, overview};
use caravan_protocol::channel::Sender;

/// The caller hears from a search after this many files, and so one that nobody waits for ends.
const SIGN_OF_LIFE: usize = 4096;
/// How many names are looked at for folders. A folder of a million frames has none worth finding.
const MOST_FOR_FOLDERS: usize = 2000;

pub async fn run(queries: &Queries, sender: &mut Sender, search: Search) -> io::Result<Page> {
    let prefix = search.folder.as_ref().map_or_else(Vec::new, Name::folder_prefix);
    let inside = prefix.clone();
    let mut page = queries.look_up(move |catalog| folders(&catalog, &inside)).await?;

    let (view, words) = (queries.fleet().await?, search.words.to_lowercase());
    let (mut files, mut unreported) = (Files::Under { prefix, after: search.after }, 0);
    while page.files.len() <= Page::FILES
        && let Some(mut next) = files.next_page(queries).await?
    {
        unreported += next.len();
        next.retain(|file| holds_all(&file.version.name, &words));
        if !next.is_empty() {
            let listed = queries.describe_all(&view, next).await?;
            page.files.extend(listed.into_iter().filter(|it| !search.at_risk || it.is_at_risk()));
        }
        if unreported >= SIGN_OF_LIFE {
            unreported = 0;
            sender.send(&Reply::Overview(overview::Reply::Searching)).await?;
        }
    }
    page.more_files = page.files.len() > Page::FILES;
    page.files.truncate(Page::FILES);
    Ok(page)
}

/// Matches the name as it is shown, so that what can be read can be searched for.
fn holds_all(name: &Name, words: &str) -> bool {
    let name = name.to_string().to_lowercase();
    words.split_whitespace().all(|word| name.contains(word))
}

/// A page with the folders directly under `prefix`. Each costs one look-up, whatever it holds.
fn folders(catalog: &Catalog<'_, Snapshot>, prefix: &[u8]) -> io::Result<Page> {
    let (mut page, mut after) = (Page::default(), None);
    for _ in 0..MOST_FOR_FOLDERS {
        let Some(file) = catalog.files(prefix, after.as_ref(), 1)?.pop() else { break };
        let name = file.version.name;
        let slash = name.as_bytes().iter().skip(prefix.len()).position(|&byte| byte == b'/');
        let folder = slash.and_then(|at| Name::new(&name.as_bytes()[..prefix.len() + at]).ok());
        // No UTF-8 name holds this byte, so it sorts after all that are likely to be inside.
        let end = folder.as_ref().and_then(|it| Name::new([it.as_bytes(), b"/\xff"].concat()).ok());
        after = end.max(Some(name));
        if let Some(folder) = folder.filter(|folder| page.folders.last() != Some(folder)) {
            if page.folders.len() == Page::FOLDERS {
                page.more_folders = true;
                break;
            }
            page.folders.push(folder);
        }
    }
    Ok(page)
}
