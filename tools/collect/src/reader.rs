//! The one reader: it copies a version's bytes from a source to a sink, and checks their hash.

use std::borrow::Cow;
use std::io::{self, Read, Write};

use caravan_core::{Attributes, Name};
use caravan_protocol::api::{Download, Reply};
use caravan_protocol::{ClientError, Session};
use caravan_store::{Gap, SalvageReader};

use crate::event::{CollectEvent, Observer};

/// Why a file wasn't copied.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CopyError {
    /// The call to the agent failed, so no later file can be read from it either.
    #[error(transparent)]
    Agent(#[from] ClientError),
    /// The fleet no longer has this version.
    #[error("it was deleted or overwritten meanwhile")]
    Gone,
    /// The agent can't read it from the rovers in reach, for this reason.
    #[error("{0}")]
    Unreadable(String),
    /// The cards at hand don't hold all of it.
    #[error(transparent)]
    Cards(#[from] Gap),
    /// Its bytes are not those that were put.
    #[error("it came back with the wrong hash")]
    WrongHash,
    /// The destination has no room for it.
    #[error(transparent)]
    DiskFull(io::Error),
    /// It couldn't be written for another reason.
    #[error(transparent)]
    Write(io::Error),
}

/// The one place where the operating system's ENOSPC becomes a type.
impl From<io::Error> for CopyError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull => Self::DiskFull(error),
            _ => Self::Write(error),
        }
    }
}

pub enum Chunk<'a> {
    Bytes(Cow<'a, [u8]>),
    /// There is no more. This is the hash that the whole file was put with.
    End([u8; 32]),
}

/// Where the bytes of a file, or of a range of it, come from.
pub trait ByteSource {
    /// Is called once before each file's chunks.
    async fn start_file(&mut self) -> Result<(), CopyError> {
        Ok(())
    }

    async fn next_chunk(&mut self) -> Result<Chunk<'_>, CopyError>;
}

/// Reads one file, in one piece or as consecutive ranges.
pub struct FileReader<'a> {
    hasher: blake3::Hasher,
    observer: Observer<'a>,
}

impl<'a> FileReader<'a> {
    pub fn new(observer: Observer<'a>) -> Self {
        Self { hasher: blake3::Hasher::new(), observer }
    }

    /// Goes on from the `start` of the file, which an earlier run has copied.
    pub fn resume(start: impl Read, observer: Observer<'a>) -> io::Result<Self> {
        let mut reader = Self::new(observer);
        reader.hasher.update_reader(start)?;
        Ok(reader)
    }

    /// How many of the file's bytes have been copied.
    pub fn position(&self) -> u64 {
        self.hasher.count()
    }

    /// Copies the rest of the file, and fails unless all of it has the hash that it was put with.
    pub async fn copy(
        &mut self,
        source: &mut impl ByteSource,
        sink: &mut (impl Write + ?Sized),
    ) -> Result<(), CopyError> {
        let hash = self.copy_range(source, sink).await?;
        if self.hasher.finalize() == hash { Ok(()) } else { Err(CopyError::WrongHash) }
    }

    /// Copies a range that can't be checked by itself, and returns the whole file's hash.
    pub async fn copy_range(
        &mut self,
        source: &mut impl ByteSource,
        sink: &mut (impl Write + ?Sized),
    ) -> Result<[u8; 32], CopyError> {
        source.start_file().await?;
        loop {
            let bytes = match source.next_chunk().await? {
                Chunk::Bytes(bytes) => bytes,
                Chunk::End(hash) => return Ok(hash),
            };
            sink.write_all(&bytes)?;
            self.hasher.update(&bytes);
            (self.observer)(CollectEvent::Read(bytes.len() as u64));
        }
    }
}

/// Moves an agent's download on to its next file, past any of the last one that wasn't read.
pub async fn next_file(session: &mut Session) -> Result<Option<(Name, Attributes)>, ClientError> {
    loop {
        match session.next().await? {
            Reply::Download(Download::Begin(name, attributes)) => {
                return Ok(Some((name, attributes)));
            }
            Reply::Download(_) => {}
            Reply::Done => return Ok(None),
            _ => return Err(ClientError::Unexpected),
        }
    }
}

/// The file that [`next_file`] has moved to.
impl ByteSource for Session {
    async fn next_chunk(&mut self) -> Result<Chunk<'_>, CopyError> {
        match self.next().await? {
            Reply::Download(Download::Bytes(bytes)) => Ok(Chunk::Bytes(bytes.into_vec().into())),
            Reply::Download(Download::End(hash)) => Ok(Chunk::End(hash)),
            Reply::Download(Download::Unreadable(why)) => Err(CopyError::Unreadable(why)),
            _ => Err(ClientError::Unexpected.into()),
        }
    }
}

/// A file on the cards of dead rovers: a reader that is at its first byte, and its hash.
pub struct CardSource<'a, 'b>(pub &'a mut SalvageReader<'b>, pub [u8; 32]);

impl ByteSource for CardSource<'_, '_> {
    async fn next_chunk(&mut self) -> Result<Chunk<'_>, CopyError> {
        // Cards are read with blocking calls, so this is where the caller can cancel.
        tokio::task::yield_now().await;
        Ok(self.0.next_bytes()?.map_or(Chunk::End(self.1), |bytes| Chunk::Bytes(bytes.into())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rest of a file that was put as "one two".
    struct Rest(Option<&'static [u8]>);

    impl ByteSource for Rest {
        async fn next_chunk(&mut self) -> Result<Chunk<'_>, CopyError> {
            let end = Chunk::End(blake3::hash(b"one two").into());
            Ok(self.0.take().map_or(end, |bytes| Chunk::Bytes(bytes.into())))
        }
    }

    #[tokio::test]
    async fn the_hash_covers_both_the_resumed_start_and_the_rest() {
        for (start, rest, is_right) in
            [("one ", "two", true), ("0ne ", "two", false), ("one ", "tw", false)]
        {
            let (mut reader, mut sink) =
                (FileReader::resume(start.as_bytes(), &|_| ()).unwrap(), Vec::new());
            let copied = reader.copy(&mut Rest(Some(rest.as_bytes())), &mut sink).await;
            assert!(matches!(
                (copied, is_right),
                (Ok(()), true) | (Err(CopyError::WrongHash), false)
            ));
            assert_eq!(sink, rest.as_bytes());
        }
    }
}
