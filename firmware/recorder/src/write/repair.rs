//! Closes a file that was cut off, so that tools which insist on a footer can open it.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use mcap::records::op;

use crate::format::MENDED;
use crate::read::chunks::{Chunks, is_closed};
use crate::{Ending, OpenError};

/// Drops a last, partial record and adds a footer, in place. The file gets no index.
///
/// One that holds nothing is removed. One that is damaged, or still being written, is left alone.
pub(super) fn repair(path: &Path) -> Result<(), OpenError> {
    let mut file = File::options().read(true).append(true).open(path)?;
    if matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) || is_closed(&file)? {
        return Ok(());
    }
    let mut chunks = match Chunks::new(file.try_clone()?) {
        Err(OpenError::Empty | OpenError::CutShort) => return Ok(fs::remove_file(path)?),
        chunks => chunks?,
    };
    let header = chunks.sound;
    while chunks.next()?.is_some() {}
    if matches!(chunks.ending, Some(Ending::Damaged { .. })) {
        return Err(OpenError::Damaged);
    } else if chunks.sound == header {
        return Ok(fs::remove_file(path)?);
    }

    let name_and_no_fields = [&(MENDED.len() as u32).to_le_bytes(), MENDED.as_bytes(), &[0; 4]];
    // Zeros stand for no checksum and no summary.
    let end = [
        frame(op::METADATA, &name_and_no_fields.concat()),
        frame(op::DATA_END, &[0; 4]),
        frame(op::FOOTER, &[0; 20]),
        mcap::MAGIC.to_vec(),
    ];
    file.set_len(chunks.sound)?;
    file.write_all(&end.concat())?;
    Ok(file.sync_data()?)
}

/// An MCAP record: its opcode, the length of its body, and the body.
pub(super) fn frame(opcode: u8, body: &[u8]) -> Vec<u8> {
    [&[opcode][..], &(body.len() as u64).to_le_bytes(), body].concat()
}
