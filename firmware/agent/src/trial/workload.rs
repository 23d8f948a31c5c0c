//! A trial's files. All have the same contents, which follow from the trial's id, so their hash
//! tells them from anything that a user has put in the same folder or under the same name.

use std::io;
use std::sync::Arc;

use caravan_core::catalog::Changes;
use caravan_core::{Attributes, Event, Name};
use caravan_store::{Bundle, Ingest, Layout, Store, WriteError};
use tokio::sync::Mutex;

use super::Plan;
use crate::blocking::blocking;
use crate::catalog_writer::CatalogWriter;
use crate::queries::{Files, Queries};

/// A trial leaves one part in this many of a rover's space to real recordings.
const SPARED: u64 = 10;

#[derive(Clone)]
pub struct Workload {
    queries: Queries,
    writer: CatalogWriter,
    plan: Plan,
    hash: [u8; 32],
    /// Held by a put until it has finished, even if nobody waits for it any more.
    writing: Arc<Mutex<()>>,
}

impl Workload {
    pub async fn new(queries: &Queries, writer: &CatalogWriter, plan: Plan) -> io::Result<Self> {
        let (queries, writer) = (queries.clone(), writer.clone());
        blocking(move || {
            let mut hasher = blake3::Hasher::new();
            for piece in contents(&plan) {
                hasher.update(&piece);
            }
            Ok(Self {
                queries,
                writer,
                plan,
                hash: hasher.finalize().into(),
                writing: Arc::default(),
            })
        })
        .await
    }

    /// Stores a file, unless its name is taken: by a user, or by itself before a restart.
    pub async fn put(&self, block: u32, number: usize) -> Result<Option<Bundle>, WriteError> {
        let name = format!("{}{}", self.block_folder(block), number + 1);
        let name = Name::new(name).map_err(io::Error::other)?;
        let taken = name.clone();
        if self.queries.look_up(move |catalog| catalog.file(&taken)).await?.is_some() {
            return Ok(None);
        }
        let (room, used) = (self.queries.store.room(), self.queries.store.used());
        if room < self.plan.file_size + (room + used) / SPARED {
            return Err(WriteError::Full);
        }
        self.queries.driver.event(Event::PutBegan).await;
        let (workload, turn) = (self.clone(), self.writing.clone().lock_owned().await);
        blocking(move || {
            let _turn = turn;
            workload.write(name)
        })
        .await
    }

    /// Deletes the files that this rover has stored, but for those of `block`.
    pub async fn delete_own_but(&self, block: Option<u32>) -> io::Result<()> {
        let _turn = self.writing.lock().await;
        self.delete_under(self.own_folder(), block.map(|block| self.block_folder(block))).await
    }

    /// Deletes every rover's files.
    pub async fn delete_all(&self) -> io::Result<()> {
        self.delete_under(self.plan.folder(), None).await
    }

    fn own_folder(&self) -> String {
        format!("{}{}/", self.plan.folder(), self.queries.driver.hello.rover)
    }

    fn block_folder(&self, block: u32) -> String {
        format!("{}block-{}/", self.own_folder(), block + 1)
    }

    async fn delete_under(&self, folder: String, spared: Option<String>) -> io::Result<()> {
        let mut files = Files::Under { prefix: folder.into_bytes(), after: None };
        let is_spared = |name: &Name| {
            spared.as_ref().is_some_and(|spared| name.as_bytes().starts_with(spared.as_bytes()))
        };
        while let Some(page) = files.next_page(&self.queries).await? {
            let ours = page.into_iter().map(|file| file.version).filter(|it| it.hash == self.hash);
            let names = Vec::from_iter(ours.map(|it| it.name).filter(|name| !is_spared(name)));
            let hash = self.hash;
            self.writer.edit(move |store| delete(store, &names, hash)).wait().await?;
        }
        Ok(())
    }

    fn write(&self, name: Name) -> Result<Option<Bundle>, WriteError> {
        let Self { queries, writer, plan, hash, .. } = self;
        let (code, copies) = plan.scheme.apply(plan.code);
        let layout = Layout { code, copies, chunk: plan.chunk };
        let mut ingest = Ingest::new(&queries.store, layout, |it| writer.hold(it).block());
        let mut write = |name| {
            ingest.begin(name, Attributes::default(), Some(plan.file_size))?;
            contents(plan).try_for_each(|piece| ingest.write(&piece))?;
            ingest.end(*hash)?;
            Ok(ingest.finish()?.pop())
        };
        let written = write(name);
        if let Some(bundle) = ingest.skip() {
            writer.edit(move |store| store.abandon(bundle)).block()?;
        }
        written
    }
}

/// Deleting a name takes all its versions, so this looks at them all, on the catalog writer's own thread.
fn delete(store: &Store, names: &[Name], hash: [u8; 32]) -> io::Result<Changes> {
    let mut ours = Vec::new();
    for name in names {
        let versions = store.look_up(|catalog| catalog.versions(name))?;
        if versions.iter().all(|file| file.version.hash == hash) {
            ours.push(name.clone());
        }
    }
    if ours.is_empty() { Ok(Changes::default()) } else { store.delete(&ours) }
}

/// Noise, as a camera's compressed frames are.
fn contents(plan: &Plan) -> impl Iterator<Item = Vec<u8>> {
    const PIECE: u64 = 64 << 10;
    let mut noise = blake3::Hasher::new().update(&plan.id.0.to_le_bytes()).finalize_xof();
    (0..plan.file_size.div_ceil(PIECE)).map(move |index| {
        let mut piece = vec![0; PIECE.min(plan.file_size - index * PIECE) as usize];
        noise.fill(&mut piece);
        piece
    })
}

#[cfg(test)]
mod tests {
    use caravan_core::catalog::Author;
    use caravan_core::{BootId, Code, RoverId};
    use caravan_store::{Folder, Limits};

    use super::*;

    fn put(store: &Store, name: &Name, contents: &[u8]) {
        let layout = Layout { code: Code::DEFAULT, copies: 1, chunk: 4096 };
        let mut ingest = Ingest::new(store, layout, |shard| store.hold(vec![shard]).map(drop));
        ingest.begin(name.clone(), Attributes::default(), Some(contents.len() as u64)).unwrap();
        ingest.write(contents).unwrap();
        ingest.end(blake3::hash(contents).into()).unwrap();
        ingest.finish().unwrap();
    }

    #[test]
    fn clearing_spares_a_name_that_has_any_version_of_a_user_s() {
        let scratch = tempfile::tempdir().unwrap();
        let (name, group) = ("r1".into(), Default::default());
        let author = Author { rover: RoverId(1), boot: BootId(1), epoch: 1, name, group };
        let folder = Folder::lock(scratch.path()).unwrap();
        let store = Store::open(folder, author, Limits::default()).unwrap();

        let names = ["trial's", "user's last", "user's first"].map(|name| Name::new(name).unwrap());
        put(&store, &names[2], b"notes");
        names.iter().for_each(|name| put(&store, name, b"noise"));
        put(&store, &names[1], b"notes");
        delete(&store, &names, blake3::hash(b"noise").into()).unwrap();
        let is_kept = |name| store.look_up(|catalog| catalog.file(name)).unwrap().is_some();
        assert_eq!(names.each_ref().map(is_kept), [false, true, true]);
    }
}
