//! Copies the rovers' flight logs of a trial, going on from wherever the last attempt ended.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use caravan_cli::output::{self, size};
use caravan_protocol::ClientError;
use caravan_protocol::api::Reply;
use caravan_protocol::api::trial::{self, Plan, Request, Stage, TrialId, TrialState};

use super::agents::{self, Agent, AgentFinder, next};
use crate::folder::{LogState, TrialFolder};

const PAUSE: Duration = Duration::from_secs(1);

/// How collecting ended.
pub enum Collected {
    Complete,
    /// The trial has this long to go, which is longer than there was to wait.
    StillRunning(Duration),
    /// The wait is over, and the logs of these rovers aren't complete.
    Without(String),
}

pub async fn collect(
    finder: &AgentFinder,
    folder: &mut TrialFolder,
    wait: Duration,
) -> anyhow::Result<Collected> {
    let (began, mut said) = (Instant::now(), None);
    loop {
        let left = round(finder, folder).await?;
        let Some(names) = folder.names(|member| member.log == LogState::Awaited) else {
            return Ok(Collected::Complete);
        };
        if let Some(left) = left.filter(|&left| left > wait) {
            return Ok(Collected::StillRunning(left));
        } else if began.elapsed() >= wait {
            return Ok(Collected::Without(names));
        } else if said.as_ref() != Some(&names) {
            log::info!("waiting for {names}");
            said = Some(names);
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Visits each rover in reach once. Returns the time that is left, if the trial is running.
async fn round(finder: &AgentFinder, folder: &mut TrialFolder) -> anyhow::Result<Option<Duration>> {
    let mut rovers = match finder.find(&mut folder.rovers).await {
        Err(error) if matches!(error.downcast_ref(), Some(ClientError::Unreachable(..))) => vec![],
        found => found?,
    };
    folder.save()?;
    rovers
        .retain(|rover| matches!(folder.rovers[&rover.id].log, LogState::Awaited | LogState::None));
    let visits = agents::each(&rovers, |rover| {
        let (plan, over, logs) = (folder.plan.clone(), folder.over, folder.logs());
        async move { visit(&rover, plan, over, &logs).await }
    });
    let mut left = None;
    for (rover, visit) in visits.await {
        let log = match visit {
            // The laptop's own disk won't get better by waiting.
            Err(error) if error.is::<io::Error>() => return Err(error),
            Err(error) => {
                log::warn!("the log of {} isn't all here yet: {error:#}", rover.name);
                LogState::Awaited
            }
            Ok(None) => LogState::None,
            Ok(Some(TrialState { clock, stage: Stage::Running, .. })) => {
                left = Some(folder.plan.end().saturating_sub(clock));
                LogState::Awaited
            }
            Ok(Some(TrialState { clock, stage, .. })) => {
                folder.over.get_or_insert(clock);
                match stage {
                    Stage::Over => LogState::Collected,
                    Stage::Cleared => LogState::Erased,
                    Stage::Running | Stage::Stopping => LogState::Awaited,
                }
            }
        };
        folder.rovers.entry(rover.id).and_modify(|member| member.log = log);
    }
    folder.save()?;
    Ok(left.filter(|_| folder.over.is_none()))
}

/// Returns the trial as the rover had it before its files were read.
async fn visit(
    rover: &Agent,
    plan: Plan,
    over: Option<Duration>,
    logs: &Path,
) -> anyhow::Result<Option<TrialState>> {
    let id = plan.id;
    let state = match over {
        // A rover that was without power may not know that its time is up.
        Some(clock) => {
            rover.share(TrialState { plan, clock, certain: false, stage: Stage::Over }).await?
        }
        None => rover.trials().await?.into_iter().find(|state| state.plan.id == id),
    };
    let Reply::Trial(trial::Reply::Logs(files)) =
        next(&mut rover.call(Request::Logs(id)).await?).await?
    else {
        bail!(ClientError::Unexpected);
    };
    let mut bytes = 0;
    for (name, _) in files.iter().filter(|(name, _)| name.ends_with(".mcap")) {
        let is_own = name.contains(&rover.id) && !name.contains('/');
        ensure!(is_own, "it lists {name:?}, which is no log of its own");
        bytes += fetch(rover, id, name, &logs.join(name)).await?;
    }
    if bytes > 0 {
        log::info!("copied {} from {}", size(bytes), rover.name);
    }
    Ok(state)
}

/// Returns how many bytes it took. A log that is cut short can be read, so it grows in place.
async fn fetch(rover: &Agent, trial: TrialId, name: &str, path: &Path) -> anyhow::Result<u64> {
    let on_disk = || format!("can't write {}", output::path(path));
    let mut options = File::options();
    let file = options.read(true).write(true).create(true).open(path).with_context(on_disk)?;
    let mut hasher = blake3::Hasher::new();
    hasher.update_reader(&file).with_context(on_disk)?;
    let (name, have, hash) = (name.to_owned(), hasher.count(), hasher.finalize().into());
    let mut session = rover.call(Request::Fetch { trial, name, have, hash }).await?;
    let mut bytes = 0;
    loop {
        let Reply::Trial(trial::Reply::Bytes(at, piece)) = next(&mut session).await? else {
            bail!(ClientError::Unexpected);
        };
        // A piece from the start means that the copy here no longer matches.
        let written = file.write_all_at(&piece, at);
        written.and_then(|()| file.set_len(at + piece.len() as u64)).with_context(on_disk)?;
        bytes += piece.len() as u64;
        if piece.is_empty() {
            return file.sync_all().map(|()| bytes).with_context(on_disk);
        }
    }
}
