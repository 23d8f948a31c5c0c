//! `caravan put`.

use std::fs;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, bail};
use caravan_cli::exit::{TIMED_OUT, Usage};
use caravan_cli::output::{self, count, size};
use caravan_collect::get::describe_shared;
use caravan_core::replicas::Limits;
use caravan_core::{Code, Name, Scheme};
use caravan_protocol::Client;
use caravan_protocol::api::replicas::{self, Share};
use caravan_protocol::api::{CHUNK_LIMITS, Put, Request, Stored, Wait};
use caravan_text::{parse_seconds, parse_size};

use super::upload::{PutSummary, upload};
use super::versions::warn_of_conflict;
use crate::args::{CommonArgs, name_parser};
use crate::disk::cannot_read;

#[derive(clap::Args)]
pub struct Args {
    /// A file, a folder, or - for standard input
    path: PathBuf,
    /// What to store it as; a folder's files go under NAME/ [default: the last part of PATH]
    #[arg(value_parser = name_parser())]
    name: Option<Name>,
    /// How safe the data must be before the command returns
    #[arg(long, value_name = "LEVEL", default_value = "reachable", ignore_case = true)]
    wait: Wait,
    /// Stop waiting after this long, with exit status 3; what has been stored goes on spreading
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    timeout: Option<Duration>,
    /// Survive PARITY lost rovers, on DATA+PARITY of them; a smaller fleet gets fewer data shards
    #[arg(long, value_name = "DATA+PARITY", default_value_t = Code::DEFAULT)]
    code: Code,
    /// rs keeps one copy of each shard; hybrid up to three, within a group of rovers; replicate keeps whole copies
    #[arg(long, value_name = "NAME", default_value_t)]
    scheme: Scheme,
    /// The size of each shard, from 4KiB to 64MiB
    #[arg(long, value_name = "SIZE", default_value = "1MiB", value_parser = parse_chunk)]
    chunk: u64,
    /// Make it a shared file, with whole replicas on the rovers that read it; later puts under this name stay shared
    #[arg(long, conflicts_with_all = ["code", "scheme"])]
    shared: bool,
    /// The fewest replicas of a shared file, from 1 to 17 [default: what it has now, or 3]
    #[arg(long, alias = "min", value_name = "N", requires = "shared")]
    min_replicas: Option<u8>,
    /// The most replicas of a shared file [default: what it has now, or 8]
    #[arg(long, alias = "max", value_name = "N", requires = "shared")]
    max_replicas: Option<u8>,
    #[command(flatten)]
    common: CommonArgs,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let name = choose_name(&args.path, args.name)?;
    let (min, max) = (args.min_replicas, args.max_replicas);
    let limits = Limits::DEFAULT.amend(min, max).map_err(|error| Usage(error.to_string()))?;
    let put = Put { code: args.code, chunk: args.chunk, scheme: args.scheme, wait: args.wait };
    let (request, target) = if args.shared {
        (Request::Replicas(replicas::Request::Put(put, Share { min, max })), limits.code())
    } else {
        (Request::Put(put), put.code)
    };
    let is_on_disk = Arc::new(AtomicBool::new(false));
    if let Some(timeout) = args.timeout {
        exit_after(timeout, put.wait, is_on_disk.clone());
    }

    let client = args.common.reach.client().await?;
    let on_disk = || is_on_disk.store(true, Ordering::Relaxed);
    let PutSummary { files, bytes, skipped, stored } =
        upload(&client, request, &args.path, &name, on_disk).await?;

    let Stored { survives, code } = stored;
    if args.common.json {
        let result = serde_json::json!({
            "name": String::from_utf8_lossy(name.as_bytes()),
            "files": files,
            "size": bytes,
            "skipped": skipped,
            "survives": survives,
            "code": code.to_string(),
        });
        output::json(out, &result)?;
    } else {
        let what = format!("{}, {}", count(files, "file"), size(bytes));
        writeln!(out, "Stored {name} ({what}) as {code}: it {}.", output::survival(survives))?;
    }
    if put.wait != Wait::Local {
        warn_if_short(&client, &name, put, target, stored).await?;
        if !args.path.is_dir() {
            warn_of_conflict(&client, &name).await;
        }
    }
    if skipped > 0 {
        bail!("{} could not be stored; the rest were", count(skipped, "file"));
    }
    Ok(())
}

/// Says where what was `stored` is less than what was asked for.
async fn warn_if_short(
    client: &Client,
    name: &Name,
    put: Put,
    mut target: Code,
    Stored { survives, code }: Stored,
) -> anyhow::Result<()> {
    let is_code_chosen = put.code != Code::DEFAULT;
    // Only whole copies can be a shared file's, whose target may date from an earlier put.
    if code.data() == 1
        && let Ok(Some(file)) = describe_shared(client, name).await
    {
        target = Limits::new(file.min_replicas, file.max_replicas)?.code();
        if is_code_chosen || put.scheme != Scheme::default() {
            let flag = if is_code_chosen { "--code" } else { "--scheme" };
            log::warn!("{name} is shared, so {flag} has no effect; to end that, `caravan rm` it");
        }
    }
    if survives < target.parity() {
        log::warn!(
            "it is below its target, and will go on spreading by itself; `caravan status` says what it waits for"
        );
    } else if is_code_chosen && code.data() < put.scheme.apply(target).0.data() {
        let (asked, rovers) = (put.code, put.code.rovers());
        log::warn!("{asked} needs {rovers} rovers with room in reach, so {code} was used");
    }
    Ok(())
}

/// NAME, or the last part of PATH; and for a file, both if NAME ends in a slash.
pub fn choose_name(path: &Path, name: Option<Name>) -> anyhow::Result<Name> {
    if path.as_os_str() == "-" {
        let missing = || Usage("standard input needs a NAME to be stored under".into()).into();
        return name.filter(|name| !name.is_folder()).ok_or_else(missing);
    }
    let is_folder = fs::metadata(path).with_context(|| cannot_read(path))?.is_dir();
    let folder = match name {
        Some(name) if is_folder || !name.is_folder() => return Ok(name),
        name => name.map_or_else(Vec::new, |name| name.folder_prefix()),
    };
    // A path such as `..` has no last part until it is resolved.
    let resolved = || Some(path.canonicalize().ok()?.file_name()?.to_owned());
    let last = path.file_name().map(ToOwned::to_owned).or_else(resolved);
    let name = Name::new([&folder, last.unwrap_or_default().as_bytes()].concat());
    name.map_err(|error| Usage(format!("{} needs a NAME: {error}", output::path(path))).into())
}

/// A thread of its own keeps the time, since the command may be blocked on a pipe.
fn exit_after(timeout: Duration, wait: Wait, is_on_disk: Arc<AtomicBool>) {
    std::thread::spawn(move || {
        std::thread::sleep(timeout);
        let state = if is_on_disk.load(Ordering::Relaxed) {
            "the data is on the agent's disk, and will go on spreading as rovers come into reach"
        } else {
            "the put is incomplete"
        };
        let hint = if wait == Wait::All { "; `caravan where` shows who lacks it" } else { "" };
        log::error!("timed out after {} s; {state}{hint}", timeout.as_secs_f64());
        std::process::exit(TIMED_OUT.into());
    });
}

fn parse_chunk(text: &str) -> Result<u64, String> {
    match parse_size(text)? {
        size if CHUNK_LIMITS.contains(&size) => Ok(size),
        _ => Err("a chunk is from 4KiB to 64MiB".into()),
    }
}
