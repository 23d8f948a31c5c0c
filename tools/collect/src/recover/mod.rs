//! Writes out each file that some cards know of.

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::{fs, mem};

use anyhow::Context;
use caravan_cli::output;
use caravan_core::catalog::File;
use caravan_core::{Printable, RoverId, Shortfall};
use caravan_store::{Gap, Place, Salvage, SalvageReader};
use indicatif::ProgressBar;

use super::paths::{folded, is_free_for, marked, place};
use super::report::{Missing, Need, Reason, Renamed, Report};
use crate::files::landing::Landing;

const PAGE: usize = 128;

pub struct Rescue<'a> {
    salvage: &'a Salvage,
    reader: SalvageReader<'a>,
    rovers: BTreeMap<RoverId, String>,
    dest: &'a Path,
    cards: &'a [PathBuf],
    landing: Landing,
    /// The files that are landing, by their [`folded`] paths.
    written: BTreeMap<String, (File, PathBuf, Option<Reason>)>,
    bar: ProgressBar,
    report: Report,
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Read(#[from] Gap),
    #[error("it came back with the wrong hash")]
    Hash,
    #[error("can't write it: {0}")]
    Write(#[from] io::Error),
}

impl<'a> Rescue<'a> {
    pub fn new(salvage: &'a Salvage, cards: &'a [PathBuf], dest: &'a Path) -> io::Result<Self> {
        let at_hand = cards.iter().filter_map(|card| caravan_protocol::rover_in(card)).collect();
        Ok(Self {
            salvage,
            reader: SalvageReader::new(salvage, at_hand),
            rovers: salvage.catalog().rovers()?,
            dest,
            cards,
            landing: Landing::default(),
            written: BTreeMap::new(),
            bar: output::byte_bar("reading", None),
            report: Report { nameless: salvage.nameless()?, ..Report::default() },
        })
    }

    pub async fn run(mut self) -> anyhow::Result<Report> {
        let (catalog, mut after) = (self.salvage.catalog(), None);
        loop {
            let page = catalog.files(b"", after.as_ref(), PAGE)?;
            let Some(last) = page.last() else { return Ok(self.report) };
            after = Some(last.version.name.clone());
            for file in page {
                self.rescue_versions(catalog.versions(&file.version.name)?).await?;
            }
            self.land();
        }
    }

    /// Writes each current version of a name. Older ones are tried while none has come back.
    async fn rescue_versions(&mut self, versions: Vec<File>) -> anyhow::Result<()> {
        let mut has_one = false;
        for (rank, file) in versions.iter().enumerate() {
            let reason = match rank {
                0 => None,
                _ if (has_one && file.replaced) || file.version.name.is_folder() => break,
                _ if file.replaced => Some(Reason::Older),
                _ => Some(Reason::Conflict),
            };
            let (path, reason) = self.path_for(file, reason)?;
            match self.write(file, &path).await {
                Ok(()) if file.version.name.is_folder() => {}
                Ok(()) => {
                    has_one = true;
                    self.written.insert(folded(&path), (file.clone(), path, reason));
                }
                Err(Failure::Write(error)) if error.kind() == io::ErrorKind::StorageFull => {
                    self.land();
                    return Err(error).context(format!(
                        "{} is full; make room and run this again, and it will go on from here",
                        output::path(self.dest)
                    ));
                }
                Err(_) if file.replaced => {}
                Err(failure) => self.give_up(file, failure),
            }
            if self.landing.is_full() {
                self.land();
            }
        }
        Ok(())
    }

    /// Gives the written files their names. Only then do they count as recovered.
    fn land(&mut self) {
        let mut refused =
            BTreeMap::from_iter(self.landing.land().into_iter().map(|it| (it.path, it.error)));
        for (file, path, reason) in mem::take(&mut self.written).into_values() {
            if let Some(error) = refused.remove(&path) {
                self.give_up(&file, error.into());
                continue;
            }
            self.report.files += 1;
            self.report.size += file.version.size;
            let (name, to) = (file.version.name.to_string(), output::path(&path).to_string());
            self.report.renamed.extend(reason.map(|why| Renamed { name, to, why }));
        }
    }

    /// A path that is free or already holds this very file, and why it isn't the file's own.
    fn path_for(
        &mut self,
        file: &File,
        reason: Option<Reason>,
    ) -> io::Result<(PathBuf, Option<Reason>)> {
        let name = &file.version.name;
        let (own, is_diverted) = place(name, self.dest, self.cards);
        if self.written.contains_key(&folded(&own)) {
            self.land();
        }
        let also_a_folder =
            !self.salvage.catalog().files(&name.folder_prefix(), None, 1)?.is_empty();
        if name.is_folder() || (reason.is_none() && !also_a_folder && is_free_for(&own, file)) {
            return Ok((own, is_diverted.then_some(Reason::Taken)));
        }
        let reason = reason.unwrap_or(Reason::Taken);
        let mut mark = format!("{}-{}", reason.word(), file.identity);
        // This ends at the latest when the name is too long to exist.
        while !is_free_for(&marked(&own, &mark), file) {
            mark.push('_');
        }
        Ok((marked(&own, &mark), Some(reason)))
    }

    async fn write(&mut self, file: &File, path: &Path) -> Result<(), Failure> {
        if file.version.name.is_folder() {
            return Ok(fs::create_dir_all(path)?);
        }
        // `path_for` has found it to be this very file, from an earlier run.
        if path.exists() {
            return Ok(());
        }
        let mut first_failure = None;
        for place in self.salvage.places(file).map_err(Gap::from)? {
            match self.copy(file, place, path).await {
                Err(failure @ (Failure::Read(_) | Failure::Hash)) => {
                    first_failure.get_or_insert(failure);
                }
                done => return done,
            }
        }
        first_failure.map_or(Ok(()), Err)
    }

    async fn copy(&mut self, file: &File, place: Place, path: &Path) -> Result<(), Failure> {
        let mut draft = BufWriter::new(Landing::draft(path)?);
        let mut hasher = blake3::Hasher::new();
        self.reader.seek(place);
        while let Some(bytes) = self.reader.next_bytes()? {
            draft.write_all(bytes)?;
            hasher.update(bytes);
            self.bar.inc(bytes.len() as u64);
            // This is where a signal is noticed.
            tokio::task::yield_now().await;
        }
        if hasher.finalize() != file.version.hash {
            return Err(Failure::Hash);
        }
        let draft = draft.into_inner().map_err(io::IntoInnerError::into_error)?;
        Ok(self.landing.add(draft, file.version.attributes, path)?)
    }

    fn give_up(&mut self, file: &File, mut failure: Failure) {
        let shortfalls = match &mut failure {
            Failure::Read(Gap::Short(shortfalls)) => mem::take(shortfalls),
            _ => Vec::new(),
        };
        let needs: Vec<_> = shortfalls.iter().map(|shortfall| self.need(shortfall)).collect();
        let (name, mut why) = (file.version.name.to_string(), failure.to_string());
        for (position, need) in needs.iter().enumerate() {
            why += &format!("{} {need}", if position == 0 { "; it needs" } else { "; and" });
        }
        self.bar.suspend(|| log::error!("can't recover {name}: {why}"));
        self.report.missing.push(Missing { name, version: file.identity.to_string(), why, needs });
    }

    fn need(&self, shortfall: &Shortfall) -> Need {
        let name = |rover: &RoverId| match self.rovers.get(rover) {
            Some(name) => Printable(name.as_bytes()).to_string(),
            None => rover.to_string(),
        };
        let mut of: Vec<_> = shortfall.rovers.iter().map(name).collect();
        of.sort();
        Need { any: shortfall.shards, of }
    }
}
