//! `trial`: news of trials, and their flight logs.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::Path;

use super::Refusal;
use crate::blocking::blocking;
use crate::trial::{TrialError, Trials};
use caravan_protocol::api::{Reply, trial};
use caravan_protocol::channel::{Channel, Sender};

/// Small enough that a short contact over a slow link still brings something.
const PIECE: u64 = 32 << 10;

pub async fn serve(
    trials: &Trials,
    channel: &mut Channel,
    request: trial::Request,
) -> Result<Reply, Refusal> {
    let refuse = |error: TrialError| Refusal::Part(error.into());
    match request {
        trial::Request::Share(news) => {
            Ok(Reply::Trial(trial::Reply::Known(trials.hear(news).await.map_err(refuse)?)))
        }
        trial::Request::List => Ok(Reply::Trial(trial::Reply::Trials(trials.all()))),
        trial::Request::Logs(id) => {
            let folder = trials.log_folder(id);
            Ok(Reply::Trial(trial::Reply::Logs(blocking(move || list(&folder)).await?)))
        }
        trial::Request::Fetch { trial, name, have, hash } => {
            let folder = trials.log_folder(trial);
            let file = blocking(move || open(&folder, &name, have, hash)).await?;
            channel.close_if_stuck();
            send(&mut channel.sender, file).await?;
            Ok(Reply::Done)
        }
        trial::Request::Clear(plan) => {
            trials.clear(plan).await.map_err(refuse)?;
            Ok(Reply::Done)
        }
    }
}

fn list(folder: &Path) -> io::Result<Vec<(String, u64)>> {
    let mut files = Vec::new();
    if folder.exists() {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let metadata = entry.metadata()?;
            if let Ok(name) = entry.file_name().into_string()
                && metadata.is_file()
            {
                files.push((name, metadata.len()));
            }
        }
    }
    files.sort();
    Ok(files)
}

/// The file, past what the caller has. A log only grows, except when a restart mends its end.
fn open(folder: &Path, name: &str, have: u64, hash: [u8; 32]) -> io::Result<File> {
    // Only a name from the list leads anywhere, so that none leads out of the folder.
    if !list(folder)?.iter().any(|(known, _)| known == name) {
        return Err(io::Error::other("the trial's log has no such file"));
    }
    let mut file = File::open(folder.join(name))?;
    if blake3::Hasher::new().update_reader((&file).take(have))?.finalize() != hash {
        file.rewind()?;
    }
    Ok(file)
}

/// Ends with an empty piece, which tells the file's length.
async fn send(sender: &mut Sender, mut file: File) -> io::Result<()> {
    loop {
        let (at, piece);
        (at, piece, file) = blocking(move || {
            let (at, mut piece) = (file.stream_position()?, Vec::new());
            (&file).take(PIECE).read_to_end(&mut piece)?;
            io::Result::Ok((at, piece, file))
        })
        .await?;
        let is_last = piece.is_empty();
        sender.send(&Reply::Trial(trial::Reply::Bytes(at, piece.into()))).await?;
        if is_last {
            return Ok(());
        }
    }
}
