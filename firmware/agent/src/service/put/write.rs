//! Writes an upload's files to this rover's card, on a thread that may block.

use std::io;

use caravan_core::Name;
use caravan_core::catalog::Sharing;
use caravan_core::replicas::Limits;
use caravan_store::{Bundle, Ingest, Layout, Synced};
use tokio::sync::mpsc;

use super::commit::Committer;
use super::room::Room;
use crate::catalog_writer::CatalogWriter;
use crate::queries::Queries;
use crate::service::Refusal;
use caravan_protocol::api::Upload;
use caravan_protocol::api::replicas::Share;

type Commit<'a> = Box<dyn FnMut(Synced) -> io::Result<()> + 'a>;

/// A bundle that a put has written.
#[derive(Clone, Copy)]
pub struct Written {
    pub bundle: Bundle,
    /// Its version's clock, if it is a shared file.
    pub clock: Option<u64>,
}

struct Writer<'a> {
    queries: &'a Queries,
    catalog: &'a CatalogWriter,
    committer: &'a Committer<'a>,
    layout: Layout,
    share: Option<Share>,
    plain: Ingest<'a, Commit<'a>>,
    /// A shared file has a code and a bundle of its own, so it is an ingest by itself.
    shared: Option<(Ingest<'a, Commit<'a>>, Name)>,
    written: Vec<Written>,
}

/// Returns once everything is on the card and in the catalog.
pub fn write(
    queries: &Queries,
    catalog: &CatalogWriter,
    layout: Layout,
    share: Option<Share>,
    room: Room,
    queue: mpsc::Receiver<Upload>,
) -> Result<Vec<Written>, Refusal> {
    let committer = &Committer::new(&queries.driver, catalog);
    let commit: Commit<'_> = Box::new(|synced| committer.commit(synced));
    let plain = Ingest::new(&queries.store, layout, commit);
    let mut writer = Writer {
        queries,
        catalog,
        committer,
        layout,
        share,
        plain,
        shared: None,
        written: Vec::new(),
    };
    let taken = writer.take_all(room, queue);
    // An upload that broke off leaves a file open.
    writer.skip()?;
    taken.and(committer.flush().map_err(Refusal::from))?;
    Ok(writer.written)
}

impl<'a> Writer<'a> {
    fn take_all(
        &mut self,
        mut room: Room,
        mut queue: mpsc::Receiver<Upload>,
    ) -> Result<(), Refusal> {
        loop {
            match queue.blocking_recv().ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))? {
                Upload::Begin(name, attributes, size) => {
                    self.open_if_shared(&name)?;
                    // A file of unknown size is never packed with others.
                    let size = size.filter(|_| self.shared.is_none());
                    self.ingest().begin(name, attributes, size)?;
                }
                Upload::Bytes(bytes) => {
                    room.wait_for(self.queries, bytes.len());
                    self.ingest().write(&bytes)?;
                }
                Upload::End(hash) => {
                    self.ingest().end(hash)?;
                    self.close_shared()?;
                }
                Upload::Skip => {
                    self.skip()?;
                    self.shared = None;
                }
                Upload::Finish => {
                    let bundles = self.ingest().finish()?.into_iter();
                    self.written.extend(bundles.map(|bundle| Written { bundle, clock: None }));
                    return Ok(());
                }
            }
        }
    }

    fn ingest(&mut self) -> &mut Ingest<'a, Commit<'a>> {
        self.shared.as_mut().map_or(&mut self.plain, |(ingest, _)| ingest)
    }

    /// Gives up the open file, and has the fleet drop whatever of it has spread.
    fn skip(&mut self) -> io::Result<()> {
        let shared = self.shared.as_mut().and_then(|(ingest, _)| ingest.skip());
        for bundle in [self.plain.skip(), shared].into_iter().flatten() {
            self.catalog.edit(move |store| store.abandon(bundle)).block()?;
        }
        Ok(())
    }

    fn open_if_shared(&mut self, name: &Name) -> Result<(), Refusal> {
        let Some(limits) = self.limits(name)?.filter(|_| self.shared.is_none()) else {
            return Ok(());
        };
        let committer = self.committer;
        let mut sharing = Some(Sharing { name: name.clone(), most: limits.max() });
        let commit: Commit<'a> = Box::new(move |synced| {
            // This comes first, so that even the first stripe goes to the file's replicas.
            if let Some(sharing) = sharing.take() {
                committer.share(synced.stripe().id.bundle, sharing)?;
            }
            committer.commit_now(synced)
        });
        let layout = Layout { code: limits.code(), copies: 1, ..self.layout };
        self.shared = Some((Ingest::new(&self.queries.store, layout, commit), name.clone()));
        Ok(())
    }

    fn close_shared(&mut self) -> Result<(), Refusal> {
        let Some((mut ingest, name)) = self.shared.take() else { return Ok(()) };
        let file = self.queries.store.look_up(|catalog| catalog.file(&name))?;
        let clock = file.map(|file| file.version.clock);
        self.written.extend(ingest.finish()?.into_iter().map(|bundle| Written { bundle, clock }));
        Ok(())
    }

    /// The limits of a file that is to be shared. One that is shared stays so, whoever rewrites it.
    fn limits(&self, name: &Name) -> Result<Option<Limits>, Refusal> {
        let old =
            self.queries.store.look_up(|catalog| catalog.shared(name))?.map(|file| file.limits);
        let Some(Share { min, max }) = self.share.filter(|_| !name.is_folder()) else {
            return Ok(old);
        };
        let limits = old.unwrap_or(Limits::DEFAULT).amend(min, max);
        limits.map(Some).map_err(|error| Refusal::Part(error.into()))
    }
}
