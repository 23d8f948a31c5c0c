//! Hands a trial to the fleet, and waits for it to end.

use std::time::{Duration, Instant};

use anyhow::{anyhow, bail};
use caravan_cli::output::{self, count};
use caravan_protocol::api::trial::{Plan, Stage, TrialState};
use tokio::time::{sleep, timeout};

use super::agents::{self, Agent, AgentFinder};
use crate::folder::TrialFolder;
use crate::plan_file::describe;

/// How often a rover is asked whether the trial has been stopped, or the laptop has slept.
const ASK_EVERY: Duration = Duration::from_secs(5);

/// Returns the rovers that took it, and when its clock was at zero.
pub async fn start(
    finder: &AgentFinder,
    folder: &mut TrialFolder,
) -> anyhow::Result<(Vec<Agent>, Instant)> {
    let rovers = finder.find(&mut folder.rovers).await?;
    for (rover, trials) in agents::each(&rovers, |rover| async move { rover.trials().await }).await
    {
        if let Some(state) = trials.iter().flatten().find(|state| state.stage == Stage::Running) {
            let (id, left) =
                (state.plan.id, output::duration(state.plan.end().saturating_sub(state.clock)));
            let name = rover.name;
            bail!("trial {id} runs on {name} for another {left}; `caravan trial stop` ends it");
        }
    }
    let is_known = |name: &str| {
        folder.rovers.values().any(|member| member.name.to_lowercase() == name.to_lowercase())
    };
    for name in folder.plan.rovers.iter().filter(|name| !is_known(name)) {
        log::warn!("no rover in reach knows of one called {name:?}; is it misspelt?");
    }

    // Before any rover has it, so that there is no trial without a folder to collect it into.
    folder.save()?;
    let began = Instant::now();
    let offers = agents::each(&rovers, |rover| {
        let plan = folder.plan.clone();
        async move {
            let (clock, stage) = (began.elapsed(), Stage::Running);
            let theirs = rover.share(TrialState { plan, clock, certain: true, stage }).await?;
            theirs.ok_or_else(|| anyhow!("it was over before it arrived; use a longer `delay`"))
        }
    });
    let mut takers = Vec::new();
    for (rover, offer) in offers.await {
        match offer {
            Ok(_) => takers.push(rover),
            Err(error) => log::warn!("{} didn't take the trial: {error:#}", rover.name),
        }
    }
    if takers.is_empty() {
        bail!("no rover took the trial; remove {} before trying again", output::path(&folder.path));
    }
    let (id, reached) = (folder.plan.id, count(takers.len() as u64, "rover"));
    log::info!("trial {id} is with {reached}, and spreads to any other that comes into reach");
    log::info!("{}", describe(&folder.plan));
    Ok((takers, began))
}

/// Tells of each block until the last has ended. The rovers don't depend on it.
pub async fn follow(plan: &Plan, rovers: &[Agent], began: Instant) {
    let (mut slept, mut told) = (Duration::ZERO, None);
    for rover in rovers.iter().cycle() {
        if let Ok(Ok(trials)) = timeout(ASK_EVERY, rover.trials()).await
            && let Some(state) = trials.iter().find(|state| state.plan.id == plan.id)
        {
            if state.stage != Stage::Running {
                return;
            }
            slept = slept.max(state.clock.saturating_sub(began.elapsed()));
        }
        let clock = began.elapsed().saturating_add(slept);
        let Some(block) = plan.block_at(clock) else { return };
        let (span, blocks) = (plan.span(block), plan.blocks());
        if clock >= span.start && told.replace(block) != Some(block) {
            log::info!("block {} of {blocks}: {}", block + 1, plan.policy(block));
        }
        let change = if clock < span.start { span.start } else { span.end };
        sleep((change - clock).min(ASK_EVERY)).await;
    }
}
