//! Checks the folders that a recovery is given, and indexes what is on the cards.

use std::path::{Path, PathBuf};
use std::{fs, io};

use caravan_store::{OpenError, Salvage};
use caravan_text::{real_path, shown};

use crate::event::{CollectEvent, Observer};

/// Why a recovery failed as a whole.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecoverError {
    /// None of the folders is a rover's.
    #[error("there is nothing to recover from; name the folders that the agents had as --data-dir")]
    NoCards,
    /// The destination is inside this card's folder, which must only be read.
    #[error("{} is inside the data folder {}; give --out a folder on another disk", shown(.0), shown(.1))]
    InsideCard(PathBuf, PathBuf),
    /// The destination can't be created or written.
    #[error("can't write to {path}: {1}", path = shown(.0))]
    Destination(PathBuf, io::Error),
    /// The destination has no more room.
    #[error("{path} is full; make room and run this again, and it will go on from here: {1}", path = shown(.0))]
    DiskFull(PathBuf, io::Error),
    /// The cards couldn't be indexed.
    #[error(transparent)]
    Open(#[from] OpenError),
    /// Their index couldn't be read.
    #[error(transparent)]
    Index(#[from] io::Error),
}

/// The data folders of dead rovers, indexed for a recovery into one destination.
pub struct Cards {
    pub(super) salvage: Salvage,
    pub(super) folders: Vec<PathBuf>,
    pub(super) dest: PathBuf,
}

impl Cards {
    /// Indexes the `paths`, which it only reads, in a scratch file under `dest`. It blocks meanwhile.
    /// A card that is blank or unreadable is reported and left out.
    pub fn open(paths: &[PathBuf], dest: &Path, observer: Observer) -> Result<Self, RecoverError> {
        let warn = |message| observer(CollectEvent::Warning(message));
        let mut folders = Vec::new();
        for path in paths {
            match fs::read_dir(path).and_then(|_| path.canonicalize()) {
                Ok(card) if folders.contains(&card) => {}
                Ok(card) if Salvage::recognises(&card) => folders.push(card),
                Ok(_) => warn(format!("{} has no shards and no catalog log", shown(path))),
                Err(error) => warn(format!("can't read {}: {error}", shown(path))),
            }
        }
        if folders.is_empty() {
            return Err(RecoverError::NoCards);
        }
        let (real, dest) = (real_path(dest), dest.to_owned());
        if let Some(card) = folders.iter().find(|card| real.starts_with(card)) {
            return Err(RecoverError::InsideCard(dest, card.clone()));
        }
        let scratch = fs::create_dir_all(&dest)
            .and_then(|()| tempfile::Builder::new().prefix(".caravan-").tempdir_in(&dest))
            .map_err(|error| RecoverError::Destination(dest.clone(), error))?;
        let salvage = Salvage::open(&folders, scratch.path())?;
        if salvage.logs == 0 {
            warn("no card has a catalog log, so files that were deleted may come back".into());
        }
        Ok(Self { salvage, folders, dest })
    }
}
