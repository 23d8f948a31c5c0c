//! `caravan demo --dashboard`: a fleet that drives and records until it is interrupted.

use std::collections::VecDeque;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::bail;
use caravan_collect::nanos_since_1970;
use caravan_core::{Attributes, Name};
use caravan_dashboard::Showing;
use caravan_protocol::api::{Reply, Request, Upload, Wait};
use caravan_protocol::{Client, ClientError};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::fleet::DemoFleet;
use super::patrol::{self, SCOUT};
use super::tracks::ROVERS;
use super::usual_put;
use crate::files::upload::upload;

/// So short that the scout counts as lost before it is back, and its shards are rebuilt.
const GRACE: &str = "20";
/// The oldest recordings are deleted, so that the demo can run for days.
const KEPT: usize = 120;
/// What the rovers record in turn: a folder, an extension, and about how many bytes.
const RECORDINGS: [(&str, &str, usize); 5] = [
    ("camera", "raw", 700 << 10),
    ("lidar", "pcd", 1500 << 10),
    ("camera", "raw", 500 << 10),
    ("soil", "dat", 40 << 10),
    ("camera", "raw", 900 << 10),
];

pub async fn play(
    fleet: &mut DemoFleet,
    path: Option<PathBuf>,
    scratch: &Path,
    showing: Showing,
    json: bool,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    let source = path.map(|path| super::source(path, scratch)).transpose()?;
    log::info!(
        "Starting six agents on loopback. Five survey together, while {SCOUT} keeps driving off \
         and coming back.\n\
         Loopback has no range, so {SCOUT} is paused while a radio would not reach it."
    );
    let started = Instant::now();
    for (index, rover) in ROVERS.iter().enumerate() {
        let gpsd = TcpListener::bind("127.0.0.1:0").await?;
        let gps = format!("gpsd://{}", gpsd.local_addr()?);
        // Small cards show the recordings filling them, but a user's files may be of any size.
        let small = format!("{}MiB", 140 + 20 * index);
        let capacity = if source.is_some() { rover.capacity } else { &small };
        fleet.launch(rover, &["--gps", &gps, "--capacity", capacity, "--grace", GRACE]).await?;
        tokio::spawn(give_fixes(gpsd, index, started));
    }
    fleet.meet().await?;
    if let Some((source, name)) = source {
        upload(&fleet.client("r1")?, usual_put(Wait::Local), &source, &name, || ()).await?;
    }

    let (address, key) = fleet.target("r1")?;
    tokio::select! {
        failed = caravan_dashboard::serve(address, key, showing, json, out) => failed,
        failed = survey(fleet, scratch, started) => failed,
    }
}

/// Plays gpsd to one rover, since a recording to replay would come to an end.
async fn give_fixes(gpsd: TcpListener, rover: usize, started: Instant) -> io::Result<()> {
    let send = async |mut agent: TcpStream| -> io::Result<()> {
        let mut seconds = each_second();
        loop {
            seconds.tick().await;
            let now = started.elapsed();
            // A paused agent would read them all at once when it wakes.
            if patrol::is_in_range(rover, now) {
                agent.write_all(patrol::fix(rover, now).as_bytes()).await?;
            }
        }
    };
    loop {
        send(gpsd.accept().await?.0).await.ok();
    }
}

/// Each second, one of the rovers in range stores a recording.
async fn survey(fleet: &mut DemoFleet, scratch: &Path, started: Instant) -> anyhow::Result<()> {
    let (mut seconds, mut kept) = (each_second(), VecDeque::new());

    for number in 0.. {
        seconds.tick().await;
        let now = started.elapsed();
        fleet.pause(SCOUT, !patrol::is_in_range(ROVERS.len() - 1, now))?;
        if let Some(rover) = fleet.stopped() {
            let log = fs::read_to_string(scratch.join(format!("{rover}.log")))?;
            bail!("{rover}'s agent has stopped: {}", log.lines().last().unwrap_or_default());
        }
        let index = number % ROVERS.len();
        if !patrol::is_in_range(index, now) {
            continue;
        }

        let rover = ROVERS[index].name;
        let (folder, extension, usual_size) = RECORDINGS[number % RECORDINGS.len()];
        // Up to a fifth more, so that the list of files doesn't look made up.
        let size = usual_size + usual_size * (number * 7 % 23) / 100;
        let name = Name::new(format!("{rover}/{folder}/{number:06}.{extension}"))?;
        match record(&fleet.client(rover)?, name.clone(), size).await {
            Ok(()) => kept.push_back(name),
            Err(error) => log::warn!("{rover} couldn't store {name}: {error}"),
        }
        if kept.len() > KEPT
            && let Some(oldest) = kept.pop_front()
        {
            fleet.client("r1")?.call(Request::Remove(oldest)).await?.next().await.ok();
        }
    }
    Ok(())
}

/// Stores noise. The put command would flash its progress bar on the terminal each time.
async fn record(rover: &Client, name: Name, size: usize) -> Result<(), ClientError> {
    let mut bytes = vec![0; size];
    blake3::Hasher::new().update(name.as_bytes()).finalize_xof().fill(&mut bytes);
    let modified = nanos_since_1970(SystemTime::now());
    let begin = Upload::Begin(name, Attributes { modified, mode: None }, Some(size as u64));
    let parts = bytes.chunks(256 << 10).map(|part| Upload::Bytes(part.to_vec().into()));
    let end = [Upload::End(blake3::hash(&bytes).into()), Upload::Finish];

    let mut session = rover.call(usual_put(Wait::Local)).await?;
    for message in [begin].into_iter().chain(parts).chain(end) {
        session.upload(&message).await?;
    }
    session.flush().await?;
    while let Reply::Spreading(..) = session.next().await? {}
    Ok(())
}

fn each_second() -> tokio::time::Interval {
    let mut seconds = interval(Duration::from_secs(1));
    seconds.set_missed_tick_behavior(MissedTickBehavior::Delay);
    seconds
}
