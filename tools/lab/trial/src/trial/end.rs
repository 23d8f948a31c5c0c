//! Ends a trial early, and clears it off the rovers' cards.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{bail, ensure};
use caravan_cli::output::count;
use caravan_protocol::api::trial::{Request, Stage, TrialState};

use super::fleet::{self, Fleet, next};
use super::folder::{Folder, Log, Member};

/// Returns the ids of the trials that were running.
pub async fn stop(fleet: &Fleet) -> anyhow::Result<BTreeSet<String>> {
    let rovers = fleet.find(&mut BTreeMap::new()).await?;
    let stops = fleet::each(&rovers, |rover| async move {
        let running = rover.trials().await?.into_iter().find(|it| it.stage == Stage::Running);
        let Some(news) = running else { return Ok(None) };
        rover.share(TrialState { stage: Stage::Stopping, ..news }).await
    });
    let (mut stopped, mut answers) = (BTreeSet::new(), 0);
    for (rover, stop) in stops.await {
        match stop {
            Ok(news) => {
                stopped.extend(news.map(|news| news.plan.id.to_string()));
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
pub async fn clear(fleet: &Fleet, folder: &mut Folder, forced: bool) -> anyhow::Result<()> {
    let mut rovers = fleet.find(&mut folder.rovers).await?;
    // One that hadn't heard of the trial when it was last asked may have joined since.
    rovers.retain(|rover| {
        forced || matches!(folder.rovers[&rover.id].log, Log::Collected | Log::Erased)
    });
    let clears = fleet::each(&rovers, |rover| {
        let request = Request::Clear(folder.plan.clone());
        async move { next(&mut rover.call(request).await?).await }
    });
    for (rover, cleared) in clears.await {
        match (cleared, folder.rovers.get_mut(&rover.id)) {
            (Ok(_), Some(member)) => member.cleared = true,
            (Ok(_), None) => {}
            (Err(error), _) => log::warn!("{} wasn't cleared: {error:#}", rover.name),
        }
    }
    folder.save()?;
    if let Some(names) = folder.names(|member| member.cleared) {
        log::info!("trial {} is cleared from {names}", folder.plan.id);
    }
    let has_it = |member: &Member| !member.cleared && member.log != Log::None;
    if let Some(names) = folder.names(|it| has_it(it) && it.is_lost) {
        log::warn!("the trial may still be on {names}, which the fleet counts as lost");
    }
    let is_left = |member: &Member| has_it(member) && !member.is_lost;
    if let Some(names) = folder.names(|it| is_left(it) && it.log == Log::Awaited && !forced) {
        bail!("the logs of {names} aren't collected; run `caravan trial collect`, or add --force");
    } else if let Some(names) = folder.names(is_left) {
        bail!(
            "the trial is still on {names}; run this again when it is over and they are in reach"
        );
    }
    Ok(())
}
