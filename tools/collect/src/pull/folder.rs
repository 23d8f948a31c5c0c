//! The folder that is pulled into, and which name each version gets there.
//!
//! Every path is opened a part at a time, following no link, so nothing lands outside the folder.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::Path;

use caravan_core::spare_names;
use caravan_core::{Name, Printable};
use caravan_protocol::api::collect::Version;
use rustix::fs::{self as at, AtFlags, FileType, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::{drafts, mark};
use crate::disk::sync_file_system;

/// The fleet may hold both `a` and `a/b`. A folder takes this suffix where a file has its name.
const SPARE_FOLDER: &[u8] = b"~folder";

pub struct Folder(File);

/// A name in an open folder.
pub struct Place<'a> {
    pub folder: &'a File,
    pub name: Vec<u8>,
}

impl Folder {
    /// Creates the folder if need be, and keeps other pulls out of it.
    pub fn lock(path: &Path) -> io::Result<Self> {
        if path.exists() && !path.is_dir() {
            return Err(io::Error::other("it is not a folder"));
        }
        fs::create_dir_all(path)?;
        let root = File::open(path)?;
        match root.try_lock() {
            Err(TryLockError::WouldBlock) => Err(io::Error::other("another pull is using it")),
            // Network drives may have no locks, and two pulls at once only waste effort.
            _ => Ok(Self(root)),
        }
    }

    pub fn root(&self) -> &File {
        &self.0
    }

    /// Makes the files' new names outlast a power cut.
    pub fn sync(&self) -> io::Result<()> {
        sync_file_system(&self.0)
    }

    /// Whether the version is here, under its own name or a spare one. It makes the folders above it.
    pub fn has(&self, version: &Version) -> io::Result<bool> {
        let (folder, Some(name)) = self.parent(&version.name)? else { return Ok(true) };
        let spares = spare_names(&name, &version.hash);
        let holds = |name: &Name| {
            let file = open_file(&Place::new(&folder, name), OFlags::RDONLY);
            file.and_then(|file| mark::holds(&file, version)).unwrap_or(false)
        };
        // Contents that come back, as when a map is reverted, must take their own name again.
        Ok(holds(&name) || (spares.iter().any(holds) && way_for(version, &folder, &name).is_none()))
    }

    /// Gives a whole draft its name. If that is taken, it returns the spare one that was used.
    pub fn land(&self, version: &Version, draft: Place<'_>) -> io::Result<Option<Name>> {
        let (folder, name) = self.parent(&version.name)?;
        let name = name.ok_or(io::ErrorKind::IsADirectory)?;
        let own = Place::new(&folder, &name);
        match way_for(version, &folder, &name) {
            Some(Way::Replace) => {
                at::renameat(draft.folder, &draft.name, own.folder, &own.name)?;
                return Ok(None);
            }
            Some(Way::Aside(spare)) => _ = own.move_to(&Place::new(&folder, &spare))?,
            None => {}
        }
        if version.is_current && draft.move_to(&own)? {
            return Ok(None);
        }
        for spare in spare_names(&name, &version.hash) {
            if draft.move_to(&Place::new(&folder, &spare))? {
                return Ok(Some(spare));
            }
        }
        Err(io::Error::other("its name and its spare names hold other contents; move those away"))
    }

    /// The folder that `name` goes in, and its last part unless it is a folder's.
    fn parent(&self, name: &Name) -> io::Result<(File, Option<Name>)> {
        let mut parts = name.as_bytes().split(|&byte| byte == b'/');
        let last = parts.next_back().and_then(|last| Name::new(last).ok());
        let mut folder = self.0.try_clone()?;
        for (depth, part) in parts.enumerate() {
            let spare = || open_folder(&folder, &[part, SPARE_FOLDER].concat());
            let is_reserved = depth == 0 && part.eq_ignore_ascii_case(drafts::FOLDER.as_bytes());
            folder = match open_folder(&folder, part) {
                _ if is_reserved => spare()?,
                Err(error) if error.kind() == io::ErrorKind::NotADirectory => spare()?,
                opened => opened?,
            };
        }
        Ok((folder, last))
    }
}

/// How an earlier pull's copy gives up its name.
enum Way {
    Replace,
    Aside(Name),
}

/// A version that overwrote others may have its name, if an earlier pull's untouched copy is there.
///
/// That copy goes only if this version overwrote it, or a spare name has it too. Any other may be
/// all that is left of a file that has been freed from the fleet, so it moves aside.
fn way_for(new: &Version, folder: &File, name: &Name) -> Option<Way> {
    let untouched = |name: &Name| {
        mark::if_untouched(&open_file(&Place::new(folder, name), OFlags::RDONLY).ok()?)
    };
    let old = (new.is_current && !new.replaces.is_empty()).then(|| untouched(name))??;
    let [spare, ..] = spare_names(name, &old.hash);
    if old.version.is_some_and(|old| new.replaces.contains(&old))
        || untouched(&spare).is_some_and(|copy| copy.hash == old.hash)
    {
        return Some(Way::Replace);
    }
    Place::new(folder, &spare).kind().is_err().then_some(Way::Aside(spare))
}

impl<'a> Place<'a> {
    fn new(folder: &'a File, name: &Name) -> Self {
        Self { folder, name: name.as_bytes().to_vec() }
    }

    /// Renames it and returns true, unless something has the new name.
    fn move_to(&self, to: &Place<'_>) -> io::Result<bool> {
        let (from, name) = (self.folder, &self.name);
        let moved = match at::renameat_with(from, name, to.folder, &to.name, RenameFlags::NOREPLACE)
        {
            // Some network and FUSE drives can't look and rename in one step.
            Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => match to.kind() {
                Err(Errno::NOENT) => at::renameat(from, name, to.folder, &to.name),
                found => found.and(Err(Errno::EXIST)),
            },
            moved => moved,
        };
        match moved {
            Ok(()) => Ok(true),
            Err(Errno::EXIST) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    fn kind(&self) -> Result<FileType, Errno> {
        let found = at::statat(self.folder, &self.name, AtFlags::SYMLINK_NOFOLLOW)?;
        Ok(FileType::from_raw_mode(found.st_mode))
    }
}

/// Opens a plain file, and nothing else that may have its name.
pub fn open_file(place: &Place<'_>, flags: OFlags) -> io::Result<File> {
    if place.kind().is_ok_and(|kind| kind != FileType::RegularFile) {
        return Err(io::Error::other(format!("{} is not a plain file", Printable(&place.name))));
    }
    let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(at::openat(place.folder, &place.name, flags, Mode::from_raw_mode(0o666))?.into())
}

/// Opens a folder, after making it if need be.
pub fn open_folder(parent: &File, name: &[u8]) -> io::Result<File> {
    match (Place { folder: parent, name: name.to_vec() }).kind() {
        Err(Errno::NOENT) => at::mkdirat(parent, name, Mode::from_raw_mode(0o777))?,
        Ok(FileType::Symlink) => {
            let name = Printable(name);
            let why = format!("{name} is a link, which a pull doesn't follow; put a folder there");
            return Err(io::Error::other(why));
        }
        _ => {}
    }
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(at::openat(parent, name, flags, Mode::empty())?.into())
}
