//! Plans a download: which spans of which stripes to fetch, and what to send of each.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use caravan_core::catalog::File;
use caravan_core::{Access, Event, StripeId, replicas};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::queries::{Files, Queries};
use crate::reader::Reader;
use caravan_protocol::api::Download;

/// About how many bytes of a stripe are fetched at once.
const SPAN: u64 = 1536 << 10;

/// The plan of a download, which is made ahead of sending it.
pub enum Step {
    /// Wait for this span; later steps refer to it. It comes with the time that it took.
    Load(JoinHandle<(io::Result<Vec<u8>>, Duration)>),
    Send(Vec<Piece>),
}

pub enum Piece {
    Say(Download),
    /// These bytes of the span that was loaded last.
    Bytes(Range<u64>),
    /// Tell the core of a read, whose latency is that of the spans since the last.
    Count(Access),
}

pub struct Planner {
    pub reader: Arc<Reader>,
    pub steps: mpsc::Sender<Step>,
}

impl Planner {
    pub async fn plan(self, queries: &Queries, mut files: Files) -> io::Result<()> {
        while let Some(mut page) = files.next_page(queries).await? {
            count_shared(queries, &page).await?;
            let mut rest = &mut page[..];
            while !rest.is_empty() {
                // A slow reader may keep this waiting for minutes, and packs move meanwhile.
                self.steps.reserve().await.map(drop).map_err(io::Error::other)?;
                follow_repack(queries, rest).await?;
                let together = in_one_span(rest);
                if together > 0 {
                    self.small_files(&rest[..together]).await?;
                } else {
                    self.large_file(&rest[0]).await?;
                }
                rest = &mut rest[together.max(1)..];
            }
        }
        Ok(())
    }

    async fn small_files(&self, files: &[File]) -> io::Result<()> {
        let extent = |file: &File| file.version.offset..file.version.offset + file.version.size;
        let (start, end) =
            (files[0].version.offset, files.iter().map(|file| extent(file).end).max().unwrap_or(0));
        if start < end {
            self.load(StripeId { bundle: files[0].id.bundle, index: 0 }, start..end, files).await?;
        }
        let pieces = files.iter().flat_map(|file| {
            let bytes = Some(extent(file)).filter(|bytes| !bytes.is_empty());
            let bytes = bytes.map(|bytes| Piece::Bytes(bytes.start - start..bytes.end - start));
            [Some(begin(file)), bytes, Some(end_of(file))].into_iter().flatten()
        });
        self.step(Step::Send(pieces.chain([count(files)]).collect())).await
    }

    async fn large_file(&self, file: &File) -> io::Result<()> {
        self.step(Step::Send(vec![begin(file)])).await?;
        // Better to name the missing rovers now than after most of a gigabyte.
        let extents = match self.extents(file).await {
            Ok(extents) => extents,
            Err(why) => {
                let unreadable = Piece::Say(Download::Unreadable(why.to_string()));
                return self.step(Step::Send(vec![unreadable])).await;
            }
        };
        for (id, bytes) in extents {
            for start in bytes.clone().step_by(SPAN as usize) {
                let taken = SPAN.min(bytes.end - start);
                self.load(id, start..start + taken, std::slice::from_ref(file)).await?;
                self.step(Step::Send(vec![Piece::Bytes(0..taken)])).await?;
            }
        }
        self.step(Step::Send(vec![end_of(file), count(std::slice::from_ref(file))])).await
    }

    /// Where a file's bytes are, if each of those stripes is in reach.
    async fn extents(&self, file: &File) -> io::Result<Vec<(StripeId, Range<u64>)>> {
        let (mut start, mut left) = (file.version.offset, file.version.size);
        let (mut index, mut extents) = (0, Vec::new());
        while left > 0 && index < u64::from(file.stripes) {
            let id = StripeId { bundle: file.id.bundle, index: index as u32 };
            let len = self.reader.find(id).await?.len.max(1);
            if start < len {
                let taken = left.min(len - start);
                extents.push((id, start..start + taken));
                (index, start, left) = (index + 1, 0, left - taken);
            } else {
                // Every stripe but the last is as long as the first.
                (index, start) = (index + start / len, start % len);
            }
        }
        Ok(extents)
    }

    /// `files` are those that the bytes belong to.
    async fn load(&self, stripe: StripeId, bytes: Range<u64>, files: &[File]) -> io::Result<()> {
        // The place in the queue is taken first, which is what bounds the fetches in flight.
        let place = self.steps.reserve().await.map_err(io::Error::other)?;
        let (reader, files) = (self.reader.clone(), files.to_vec());
        place.send(Step::Load(tokio::spawn(async move {
            let began = Instant::now();
            (reader.read_files(stripe, bytes, &files).await, began.elapsed())
        })));
        Ok(())
    }

    async fn step(&self, step: Step) -> io::Result<()> {
        self.steps.reserve().await.map(|place| place.send(step)).map_err(io::Error::other)
    }
}

/// How many of the first files are neighbours in a pack, and fit one span.
fn in_one_span(files: &[File]) -> usize {
    let (bundle, start) = (files[0].id.bundle, files[0].version.offset);
    let fits = |File { id, stripes, version, .. }: &&File| {
        (id.bundle, *stripes) == (bundle, 1)
            && version.offset >= start
            && version.offset + version.size <= start + SPAN
    };
    files.iter().take_while(fits).count()
}

/// If the first file's pack has been emptied, points its files at the pack that they are in now.
async fn follow_repack(queries: &Queries, files: &mut [File]) -> io::Result<()> {
    let pack = StripeId { bundle: files[0].id.bundle, index: 0 };
    if !queries.look_up(move |catalog| catalog.stripe(pack)).await?.is_some_and(|pack| pack.dead) {
        return Ok(());
    }
    for file in files.iter_mut().filter(|file| file.id.bundle == pack.bundle) {
        let old = file.clone();
        if let Some(moved) = queries.look_up(move |catalog| catalog.follow(&old)).await? {
            *file = moved;
        }
    }
    Ok(())
}

/// A shared file is counted before it is read, since failing to is as good a reason for a replica.
async fn count_shared(queries: &Queries, files: &[File]) -> io::Result<()> {
    let mut bundles = Vec::from_iter(files.iter().map(|file| file.id.bundle));
    bundles.dedup();
    let shared = queries.look_up(move |catalog| {
        let sharings = bundles.into_iter().filter_map(|it| catalog.sharing(it).transpose());
        sharings.collect::<io::Result<Vec<_>>>()
    });
    for sharing in shared.await? {
        queries.driver.event(Event::Replicas(replicas::Event::Read(sharing.name))).await;
    }
    Ok(())
}

fn begin(file: &File) -> Piece {
    Piece::Say(Download::Begin(file.version.name.clone(), file.version.attributes))
}

/// The files share a bundle.
fn count(files: &[File]) -> Piece {
    let (name, bundle) = (files[0].version.name.clone(), files[0].id.bundle);
    let bytes = files.iter().map(|file| file.version.size).sum();
    Piece::Count(Access { name, bundle, bytes, write: false, latency: Duration::ZERO })
}

fn end_of(file: &File) -> Piece {
    Piece::Say(Download::End(file.version.hash))
}
