//! Merges what the cards say into one index. It is on disk, so memory doesn't grow with the cards.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use caravan_core::catalog::{Author, Catalog, Editor, Entry, Fact, TablesMut};
use caravan_core::{BootId, Printable, RoverId, ShardId, Stripe};
use caravan_policy::groups::GroupId;
use serde::{Deserialize, Serialize};

use super::{PLACES, Place, found_prefix};
use crate::OpenError;
use crate::card::Card;
use crate::index::{Index, LogTail, WriteTransaction};
use crate::log::{Log, LogReader};
use crate::shard::{COMPLETE, PARTIAL, parse_file_name, read_label};

/// Entries or shards in one transaction.
const BATCH: usize = 1024;
/// How much of a log is passed over when the card can't read it.
const BAD_SECTOR: u64 = 4096;

/// A file that holds some or all of a shard.
#[derive(Serialize, Deserialize)]
pub struct ShardFile {
    pub shard: ShardId,
    path: Vec<u8>,
}

impl ShardFile {
    pub fn open(&self) -> io::Result<File> {
        File::open(OsStr::from_bytes(&self.path))
    }
}

pub fn build_index(cards: &[PathBuf], scratch: &Path) -> Result<Index, OpenError> {
    let failed = |error| OpenError::Io(scratch.into(), error);
    let card = Card::new(scratch, File::open(scratch).map_err(failed)?);
    let (rover, group) = (RoverId(0), GroupId::named(""));
    let index = Index::create(&card, &Arc::new(Log::open(&card)?), rover).map_err(failed)?;
    let author = Author { rover, boot: BootId(0), epoch: 0, name: String::new(), group };
    let mut merger = Merger { index, author, tail: LogTail { end: Log::START, entries: 0 } };
    for (card, log) in cards.iter().filter_map(|card| Some((card, log(card)?))) {
        LogReader(&log).check_version(card)?;
        merger.each(entries(card, &log), add_entry).map_err(failed)?;
    }
    merger.each(cards.iter().flat_map(|card| shards(card)), add_shard).map_err(failed)?;
    Ok(merger.index)
}

pub fn log(card: &Path) -> Option<File> {
    let path = card.join(Log::NAME);
    let has_entries = fs::metadata(&path).ok()?.len() > Log::START;
    has_entries
        .then(|| File::open(&path).inspect_err(|error| warn_unreadable(&path, error)).ok())?
}

/// The shards on a card, each with its label if that is sound.
///
/// Either a name or a label is enough: a file system check can cost the one, and damage the other.
pub fn shards(card: &Path) -> impl Iterator<Item = (ShardFile, Option<Stripe>)> {
    let identify = |path: PathBuf, is_held: bool| {
        let file = path.is_file().then(|| File::open(&path))?;
        let label = read_label(&file.inspect_err(|error| warn_unreadable(&path, error)).ok()?).ok();
        let labelled =
            label.as_ref().map(|(stripe, slot)| ShardId { stripe: stripe.id, slot: *slot });
        let shard = labelled.or_else(|| parse_file_name(path.file_name()?.to_str()?))?;
        // A shard that was still arriving can fill a gap, but it is no proof that its put finished.
        let stripe = label.map(|(stripe, _)| stripe).filter(|_| is_held);
        Some((ShardFile { shard, path: path.as_os_str().as_bytes().to_vec() }, stripe))
    };
    [COMPLETE, "", PARTIAL].into_iter().flat_map(move |name| {
        let folder = card.join(name);
        let listing = fs::read_dir(&folder).inspect_err(|error| warn_unreadable(&folder, error));
        let files = listing.into_iter().flatten().map_while(Result::ok);
        files.filter_map(move |file| identify(file.path(), name != PARTIAL))
    })
}

fn entries(card: &Path, log: &File) -> impl Iterator<Item = Entry> {
    let (len, mut position) = (log.metadata().map_or(0, |found| found.len()), Log::START);
    let mut damaged = false;
    std::iter::from_fn(move || {
        while position < len {
            let next = LogReader(log).next(position).transpose()?;
            let is_next = next.as_ref().is_ok_and(|&(start, ..)| start == position);
            if !is_next && !std::mem::replace(&mut damaged, true) {
                warn_unreadable(
                    &card.join(Log::NAME),
                    &io::Error::other("a part of it is damaged"),
                );
            }
            position = next.as_ref().map_or(position + BAD_SECTOR, |&(.., end)| end);
            if let Ok((_, entry, _)) = next {
                return Some(entry);
            }
        }
        None
    })
}

fn warn_unreadable(path: &Path, error: &io::Error) {
    if error.kind() != io::ErrorKind::NotFound {
        ::log::warn!("can't read all of {}: {error}", Printable(path.as_os_str().as_bytes()));
    }
}

struct Merger {
    index: Index,
    author: Author,
    tail: LogTail,
}

impl Merger {
    fn each<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        add: impl Fn(&mut WriteTransaction<'_>, &Author, T) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut items = items.peekable();
        while items.peek().is_some() {
            let batch = |tables: &mut WriteTransaction<'_>| {
                items.by_ref().take(BATCH).try_for_each(|item| add(tables, &self.author, item))
            };
            self.index.edit(&mut self.tail, batch, |()| false)?;
            // redb keeps a list in memory of all that it hasn't synced.
            self.index.checkpoint(self.tail.end)?;
        }
        Ok(())
    }
}

fn add_entry(tables: &mut WriteTransaction<'_>, author: &Author, entry: Entry) -> io::Result<()> {
    // Only a stripe's entry is ever read back from this index, when a tombstone deletes its files.
    let mut position = 0;
    if let Fact::Stripe(stripe) = &entry.fact
        && Catalog(tables).stripe(stripe.id)?.is_none()
    {
        add_places(tables, stripe)?;
        position = tables.append(&entry)?;
    }
    let mut editor = Editor::new(tables, author);
    editor.reindex(entry, position)?.map_or(Ok(()), |orphaned| editor.record(orphaned))
}

fn add_shard(
    tables: &mut WriteTransaction<'_>,
    author: &Author,
    (found, label): (ShardFile, Option<Stripe>),
) -> io::Result<()> {
    put(tables, &[&found_prefix(found.shard.stripe), &found.path], &found)?;
    match label {
        Some(stripe) if Catalog(tables).stripe(stripe.id)?.is_none() => {
            add_places(tables, &stripe)?;
            Editor::new(tables, author).record(Fact::Stripe(stripe))
        }
        _ => Ok(()),
    }
}

fn add_places(tables: &mut WriteTransaction<'_>, stripe: &Stripe) -> io::Result<()> {
    let (bundle, stripes) = (stripe.id.bundle, stripe.id.index.saturating_add(1));
    stripe.files.iter().try_for_each(|file| {
        let place = Place { bundle, stripes, offset: file.offset, size: file.size };
        put(tables, &[&[PLACES], &file.hash, &bundle.0.to_be_bytes()], &place)
    })
}

fn put(tables: &mut WriteTransaction<'_>, key: &[&[u8]], row: &impl Serialize) -> io::Result<()> {
    tables.put(&key.concat(), &postcard::to_stdvec(row).map_err(io::Error::other)?)
}
