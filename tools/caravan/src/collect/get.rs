//! `caravan get`.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use caravan_cli::exit::unless_interrupted;
use caravan_cli::output::{self, count, size};
use caravan_cli::reach::Reach;
use caravan_core::{Attributes, Name};
use caravan_protocol::api::replicas::VersionInfo;
use caravan_protocol::{Client, ClientError};

use super::download::Downloader;
use super::landing::{Landing, Refused};
use super::shared::{self, Sink};
use super::versions::warn_of_conflict;
use crate::disk::cannot_write;

#[derive(clap::Args)]
pub struct Args {
    /// A stored file or folder
    #[arg(value_parser = super::name_parser())]
    name: Name,
    /// Where to write it, or - for standard output
    dest: PathBuf,
    /// Read this version, from `caravan versions`, instead of the current one
    #[arg(long, value_name = "ID")]
    version: Option<String>,
    /// Print the result as JSON, unless DEST is a pipe or a device
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

/// What a get did.
#[derive(Default, serde::Serialize)]
pub struct Summary {
    pub files: u64,
    pub size: u64,
    /// How many files of a folder couldn't be read or written. Each has been reported.
    pub failed: u64,
    /// Which version it was, if it is a shared file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shared: Option<VersionInfo>,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let Args { name, dest, version, json, reach } = args;
    let client = reach.client().await?;
    if dest.as_os_str() == "-" {
        return pour(&client, &name, version, out).await;
    }
    // Renaming a file over a device or a pipe would replace it.
    if fs::metadata(&dest).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
        let mut device =
            File::options().write(true).open(&dest).with_context(|| cannot_write(&dest))?;
        return pour(&client, &name, version, &mut device).await;
    }
    let read = async || fetch(&client, &name, version.clone(), &dest).await;
    let summary = unless_interrupted(shared::retry(&client, &name, Sink::Files, read)).await?;
    if json {
        output::json(out, &summary)?;
    } else {
        let what = format!("{}, {}", count(summary.files, "file"), size(summary.size));
        writeln!(out, "Read {name} ({what}) into {}.", output::path(&dest))?;
        if let Some(edition) = &summary.shared {
            writeln!(out, "{}", shared::freshness(edition))?;
        }
    }
    if version.is_none() && summary.files == 1 {
        warn_of_conflict(&client, &name).await;
    }
    if summary.failed > 0 {
        bail!("{} could not be read", count(summary.failed, "file"));
    }
    Ok(())
}

/// Writes the file or folder `name` as `dest`.
pub async fn fetch(
    client: &Client,
    name: &Name,
    version: Option<String>,
    dest: &Path,
) -> anyhow::Result<Summary> {
    let mut download = Downloader::start(client, name, version).await?;
    if download.is_folder && dest.is_file() {
        bail!("{name} is a folder, and {} is a file", output::path(dest));
    }
    let mut landing = Landing::default();
    let mut summary = Summary { shared: download.edition.clone(), ..Summary::default() };
    let received = async {
        while let Some((stored, attributes)) = download.next_file().await? {
            let path = place(&stored, name, dest, download.is_folder);
            match receive(&mut download, &stored, attributes, &path, &mut landing).await {
                Ok(size) => {
                    summary.files += u64::from(!stored.is_folder());
                    summary.size += size;
                }
                Err(error) if download.is_folder && !error.is::<ClientError>() => {
                    summary.failed += 1;
                    download.bar.suspend(|| log::error!("{error:#}"));
                }
                Err(error) => return Err(error),
            }
            if download.is_folder && landing.is_full() {
                summary.count_failures(landing.land());
            }
        }
        anyhow::Ok(())
    };
    let received = received.await;
    // The files that came whole are kept, even if the connection then broke.
    let mut refused = landing.land();
    if !download.is_folder
        && let Some(Refused { path, error, .. }) = refused.pop()
    {
        return Err(error).context(cannot_write(&path));
    }
    summary.count_failures(refused);
    received.map(|()| summary)
}

/// Writes the file or the empty folder that has just begun, and returns its size.
async fn receive(
    download: &mut Downloader,
    stored: &Name,
    attributes: Attributes,
    path: &Path,
    landing: &mut Landing,
) -> anyhow::Result<u64> {
    if stored.is_folder() {
        fs::create_dir_all(path).with_context(|| cannot_write(path))?;
        return Ok(0);
    }
    let mut draft = Landing::draft(path).with_context(|| cannot_write(path))?;
    let size = download.copy(stored, &mut draft).await?;
    landing.add(draft, attributes, path).with_context(|| cannot_write(path))?;
    Ok(size)
}

impl Summary {
    /// Takes back the files that were counted as read, but couldn't be given their names.
    fn count_failures(&mut self, refused: Vec<Refused>) {
        for Refused { path, size, error } in refused {
            log::error!("{}: {error}", cannot_write(&path));
            self.files -= 1;
            self.size -= size;
            self.failed += 1;
        }
    }
}

/// Writes one file to a pipe or a device.
async fn pour(
    client: &Client,
    name: &Name,
    version: Option<String>,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    let read = async || {
        let mut download = Downloader::start(client, name, version.clone()).await?;
        if download.is_folder {
            bail!("{name} is a folder, and only a file can be written to a pipe or a device");
        }
        if let Some(edition) = download.edition.as_ref().filter(|it| !it.unheard.is_empty()) {
            log::warn!("{}", shared::freshness(edition));
        }
        download.next_file().await?;
        download.copy(name, out).await.map(drop)
    };
    shared::retry(client, name, Sink::Pipe, read).await
}

/// Where a stored file goes. A [`Name`] has no `..` and no root, so this is always within `dest`.
fn place(stored: &Name, asked: &Name, dest: &Path, is_folder: bool) -> PathBuf {
    let path = |bytes| Path::new(OsStr::from_bytes(bytes));
    if is_folder {
        let inside = stored.as_bytes().strip_prefix(&*asked.folder_prefix());
        dest.join(path(inside.unwrap_or(stored.as_bytes())))
    } else if dest.is_dir() || dest.as_os_str().as_bytes().ends_with(b"/") {
        dest.join(path(stored.as_bytes()).file_name().unwrap_or_default())
    } else {
        dest.canonicalize().unwrap_or_else(|_| dest.to_owned())
    }
}
