//! Ends a trial early, and clears it off the rovers' cards.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{bail, ensure};
use caravan_cli::output::count;
use caravan_protocol::api::trial::{Request, Stage, TrialState};

use super::agents::{self, AgentFinder, next};
use crate::folder::{LogState, Participant, TrialFolder};

/// Returns the ids of the trials that were running.
pub async fn stop(finder: &AgentFinder) -> anyhow::Result<BTreeSet<String>> {
    let rovers = finder.find(&mut BTreeMap::new()).await?;
    let stops = agents::each(&rovers, |rover| async move {
        let running = rover.trials().await?.into_iter().find(|it| it.stage == Stage::Running);
        let Some(state) = running else { return Ok(None) };
        rover.share(TrialState { stage: Stage::Stopping, ..state }).await
    });
    let (mut stopped, mut answers) = (BTreeSet::new(), 0);
    for (rover, stop) in stops.await {
        match stop {
            Ok(state) => {
                stopped.extend(state.map(|state| state.plan.id.to_string()));
                answers += 1_u64;
            }
            Err(error) => log::warn!("{} wasn't told: {error:#}", rover.name),
        }
    }
    ensure!(answers > 0, "no rover was told to stop");
    if stopped.is_empty() {
        log::info!("no trial is running on the {} in reach", count(answers, "rover"));
    }
    for id in &stopped {
        log::info!(
            "trial {id} is stopped; rovers that are away stop when they meet one that knows"
        );
    }
    Ok(stopped)
}

/// A log that hasn't been collected stays where it is, unless it is `forced`.
pub async fn clear(
    finder: &AgentFinder,
    folder: &mut TrialFolder,
    forced: bool,
) -> anyhow::Result<()> {
    let mut rovers = finder.find(&mut folder.rovers).await?;
    // One that hadn't heard of the trial when it was last asked may have joined since.
    rovers.retain(|rover| {
        forced || matches!(folder.rovers[&rover.id].log, LogState::Collected | LogState::Erased)
    });
    let clears = agents::each(&rovers, |rover| {
        let request = Request::Clear(folder.plan.clone());
        async move { next(&mut rover.call(request).await?).await }
    });
    for (rover, cleared) in clears.await {
        match cleared {
            Ok(_) => _ = folder.rovers.entry(rover.id).and_modify(|member| member.cleared = true),
            Err(error) => log::warn!("{} wasn't cleared: {error:#}", rover.name),
        }
    }
    folder.save()?;
    if let Some(names) = folder.names(|member| member.cleared) {
        log::info!("trial {} is cleared from {names}", folder.plan.id);
    }
    let has_it = |member: &Participant| !member.cleared && member.log != LogState::None;
    if let Some(names) = folder.names(|it| has_it(it) && it.is_lost) {
        log::warn!("the trial may still be on {names}, which the fleet counts as lost");
    }
    let is_left = |member: &Participant| has_it(member) && !member.is_lost;
    if let Some(names) = folder.names(|it| is_left(it) && it.log == LogState::Awaited && !forced) {
        bail!("the logs of {names} aren't collected; run `caravan trial collect`, or add --force");
    } else if let Some(names) = folder.names(is_left) {
        bail!(
            "the trial is still on {names}; run this again when it is over and they are in reach"
        );
    }
    Ok(())
}
