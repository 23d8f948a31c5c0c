//! Rebuilds files from the data folders of dead rovers, with no agent or key.

mod cards;
mod paths;
mod report;

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::{fs, mem};

use caravan_core::catalog::File;
use caravan_core::{Printable, RoverId, Shortfall};
use caravan_store::{Gap, Place, SalvageReader};
use caravan_text::shown;

pub use self::cards::{Cards, RecoverError};
use self::paths::{case_folded, is_free_for, local_path, tagged};
pub use self::report::{MissingFile, NeededCards, RecoverReport, RenameReason, RenamedFile};
use crate::disk::{DraftBatch, DraftFile};
use crate::event::{CollectEvent, Observer};
use crate::reader::{CardSource, CopyError, FileReader};

const PAGE: usize = 128;

/// Writes every file that the cards know of to their destination, and replaces nothing there.
pub async fn recover(cards: &Cards, observer: Observer<'_>) -> Result<RecoverReport, RecoverError> {
    let (catalog, mut after) = (cards.salvage.catalog(), None);
    let at_hand = cards.folders.iter().filter_map(|card| caravan_protocol::rover_in(card));
    let mut recovery = Recovery {
        cards,
        reader: SalvageReader::new(&cards.salvage, at_hand.collect()),
        rovers: catalog.rovers()?,
        drafts: DraftBatch::new(),
        written: BTreeMap::new(),
        observer,
        report: RecoverReport { nameless: cards.salvage.nameless()?, ..RecoverReport::default() },
    };
    loop {
        let page = catalog.files(b"", after.as_ref(), PAGE)?;
        let Some(last) = page.last() else { return Ok(recovery.report) };
        after = Some(last.version.name.clone());
        for file in page {
            recovery.write_versions(catalog.versions(&file.version.name)?).await?;
        }
        recovery.commit();
    }
}

struct Recovery<'a> {
    cards: &'a Cards,
    reader: SalvageReader<'a>,
    rovers: BTreeMap<RoverId, String>,
    drafts: DraftBatch<PathBuf>,
    /// The files that are written but not yet counted, by their [`case_folded`] paths.
    written: BTreeMap<String, (File, PathBuf, Option<RenameReason>)>,
    observer: Observer<'a>,
    report: RecoverReport,
}

impl Recovery<'_> {
    /// Writes each current version of a name. Older ones are tried while none has come back.
    async fn write_versions(&mut self, versions: Vec<File>) -> Result<(), RecoverError> {
        let mut has_one = false;
        for (rank, file) in versions.iter().enumerate() {
            let reason = match rank {
                0 => None,
                _ if (has_one && file.replaced) || file.version.name.is_folder() => break,
                _ if file.replaced => Some(RenameReason::Older),
                _ => Some(RenameReason::Conflict),
            };
            let (path, reason) = self.path_for(file, reason)?;
            match self.write(file, &path).await {
                Ok(()) if file.version.name.is_folder() => {}
                Ok(()) => {
                    has_one = true;
                    self.written.insert(case_folded(&path), (file.clone(), path, reason));
                }
                Err(CopyError::DiskFull(error)) => {
                    self.commit();
                    return Err(RecoverError::DiskFull(self.cards.dest.clone(), error));
                }
                Err(_) if file.replaced => {}
                Err(failure) => self.add_missing(file, failure),
            }
            if self.drafts.is_full() {
                self.commit();
            }
        }
        Ok(())
    }

    /// Gives the written files their names. Only then do they count as recovered.
    fn commit(&mut self) {
        let outcomes = self.drafts.commit().into_iter().map(|(path, _, outcome)| (path, outcome));
        let mut outcomes = BTreeMap::from_iter(outcomes);
        for (file, path, reason) in mem::take(&mut self.written).into_values() {
            if let Some(Err(error)) = outcomes.remove(&path) {
                self.add_missing(&file, error.into());
                continue;
            }
            self.report.files += 1;
            self.report.size += file.version.size;
            let (name, to) = (file.version.name.to_string(), shown(&path).to_string());
            self.report.renamed.extend(reason.map(|why| RenamedFile { name, to, why }));
        }
    }

    /// A path that is free or already holds this very file, and why it isn't the file's own.
    fn path_for(
        &mut self,
        file: &File,
        reason: Option<RenameReason>,
    ) -> io::Result<(PathBuf, Option<RenameReason>)> {
        let name = &file.version.name;
        let (own, is_diverted) = local_path(name, &self.cards.dest, &self.cards.folders);
        if self.written.contains_key(&case_folded(&own)) {
            self.commit();
        }
        let also_a_folder =
            !self.cards.salvage.catalog().files(&name.folder_prefix(), None, 1)?.is_empty();
        if name.is_folder() || (reason.is_none() && !also_a_folder && is_free_for(&own, file)) {
            return Ok((own, is_diverted.then_some(RenameReason::Taken)));
        }
        let reason = reason.unwrap_or(RenameReason::Taken);
        let mut tag = format!("{}-{}", reason.tag(), file.identity);
        // This ends at the latest when the name is too long to exist.
        while !is_free_for(&tagged(&own, &tag), file) {
            tag.push('_');
        }
        Ok((tagged(&own, &tag), Some(reason)))
    }

    async fn write(&mut self, file: &File, path: &Path) -> Result<(), CopyError> {
        if file.version.name.is_folder() {
            return Ok(fs::create_dir_all(path)?);
        }
        // `path_for` has found it to be this very file, from an earlier run.
        if path.exists() {
            return Ok(());
        }
        let mut first_failure = None;
        for place in self.cards.salvage.places(file).map_err(Gap::from)? {
            match self.copy(file, place, path).await {
                Err(failure @ (CopyError::Cards(_) | CopyError::WrongHash)) => {
                    first_failure.get_or_insert(failure);
                }
                done => return done,
            }
        }
        first_failure.map_or(Ok(()), Err)
    }

    async fn copy(&mut self, file: &File, place: Place, path: &Path) -> Result<(), CopyError> {
        let mut draft = DraftFile::beside(path)?;
        let mut sink = BufWriter::new(&mut draft.file);
        self.reader.seek(place);
        let mut source = CardSource(&mut self.reader, file.version.hash);
        FileReader::new(self.observer).copy(&mut source, &mut sink).await?;
        sink.flush()?;
        drop(sink);
        Ok(self.drafts.add(draft, file.version.attributes, path.to_owned())?)
    }

    fn add_missing(&mut self, file: &File, error: CopyError) {
        let needs = match &error {
            CopyError::Cards(Gap::Short(gaps)) => gaps.iter().map(|gap| self.need(gap)).collect(),
            _ => Vec::new(),
        };
        let mut why = match error {
            CopyError::DiskFull(error) | CopyError::Write(error) => {
                format!("can't write it: {error}")
            }
            other => other.to_string(),
        };
        for (position, need) in needs.iter().enumerate() {
            why += &format!("{} {need}", if position == 0 { "; it needs" } else { "; and" });
        }
        let (name, version) = (file.version.name.to_string(), file.identity.to_string());
        (self.observer)(CollectEvent::Failed(format!("can't recover {name}: {why}")));
        self.report.missing.push(MissingFile { name, version, why, needs });
    }

    fn need(&self, shortfall: &Shortfall) -> NeededCards {
        let name = |rover: &RoverId| match self.rovers.get(rover) {
            Some(name) => Printable(name.as_bytes()).to_string(),
            None => rover.to_string(),
        };
        let mut of: Vec<_> = shortfall.rovers.iter().map(name).collect();
        of.sort();
        NeededCards { any: shortfall.shards, of }
    }
}
