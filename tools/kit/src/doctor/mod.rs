//! `caravan doctor`: asks rovers how they are, and says how to fix what is wrong.

mod checks;
mod finding;
#[cfg(test)]
mod tests;
mod wifi;

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use caravan_cli::output::{self, count};
use caravan_cli::reach::{CALLS_AT_ONCE, Reach, Scope};
use caravan_core::Printable;
use caravan_protocol::api::checkup::{self, Machine};
use caravan_protocol::api::{FullStatus, Reply, Request, Status, Upgrade};
use caravan_protocol::{Client, ClientError, FleetKey, Unreachable};
use serde::Serialize;
use serde_json::json;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use self::finding::{Check, Finding, Level};

/// How long one rover has to answer every question.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub struct Args {
    /// The rovers to check, by their names in the fleet file [default: on a rover, that one; otherwise all]
    #[arg(value_name = "ROVER")]
    rovers: Vec<String>,
    /// Make only these checks; an agent that doesn't answer fails them all
    #[arg(long, value_name = "CHECK,...", value_delimiter = ',', ignore_case = true)]
    only: Vec<Check>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

/// A rover that has been called.
struct Examined {
    /// Its name in the fleet file.
    listed_as: Option<String>,
    address: String,
    answer: Result<Answer, ClientError>,
    unreachable: Option<Unreachable>,
}

struct Answer {
    status: Status,
    upgrades: Vec<Upgrade>,
    /// An agent from before this question hangs up on it.
    machine: Option<Machine>,
}

impl Answer {
    /// Without its index, an agent knows little more than its name.
    fn has_index(&self) -> bool {
        !self.status.leader.is_empty()
    }
}

#[derive(Serialize)]
struct Report {
    name: String,
    address: String,
    checks: Vec<Finding>,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let scope = if args.rovers.is_empty() { args.reach.scope().await } else { args.reach.fleet() };
    let (rovers, key, key_file, adhoc) = match scope? {
        Scope::Agent(agent) => (vec![(None, agent.address)], agent.key, agent.key_file, None),
        Scope::Fleet(fleet, key) => {
            let rovers = fleet.choose(&args.rovers)?.into_iter();
            let rovers = rovers.map(|it| (Some(it.name.clone()), it.address.clone())).collect();
            (rovers, key, fleet.key_file, fleet.adhoc)
        }
    };
    let examined = examine(rovers, &key).await?;

    let is_wanted = |finding: &Finding| args.only.is_empty() || args.only.contains(&finding.check);
    let report = |rover: &Examined| {
        let mut checks = checks::rover(rover, &examined, adhoc.as_ref());
        let status = rover.answer.as_ref().ok().map(|answer| &answer.status);
        // Why the wanted checks couldn't be made is wanted too.
        if rover.answer.as_ref().is_ok_and(Answer::has_index) {
            checks.retain(is_wanted);
        }
        let name = rover.listed_as.as_ref().or(status.map(|status| &status.name));
        let name = name.cloned().unwrap_or_else(|| "the agent".into());
        Report { name, address: rover.address.clone(), checks }
    };
    let reports = Vec::from_iter(examined.iter().map(report));
    let here = Vec::from_iter(checks::key_file(&key_file).into_iter().filter(is_wanted));

    let found = |level| {
        let all = reports.iter().flat_map(|report| &report.checks).chain(&here);
        all.filter(|finding| finding.level == level).count() as u64
    };
    let (problems, warnings) = (found(Level::Problem), found(Level::Warning));
    if args.json {
        let result = json!({
            "problems": problems, "warnings": warnings, "rovers": reports, "this_machine": here,
        });
        output::json(out, &result)?;
    } else {
        for Report { name, address, checks } in &reports {
            writeln!(out, "{} at {address}", Printable(name.as_bytes()))?;
            show(checks, reports.len() > 1, out)?;
        }
        if !here.is_empty() {
            writeln!(out, "this machine")?;
            show(&here, false, out)?;
        }
        let rovers = count(reports.len() as u64, "rover");
        let (problems, warnings) = (count(problems, "problem"), count(warnings, "warning"));
        writeln!(out, "Checked {rovers}: {problems}, {warnings}.")?;
    }
    if problems > 0 {
        out.flush()?;
        bail!("{} to fix", count(problems, "problem"));
    }
    Ok(())
}

/// Calls the rovers side by side, so that the absent ones cost one wait between them.
async fn examine(
    rovers: Vec<(Option<String>, String)>,
    key: &FleetKey,
) -> anyhow::Result<Vec<Examined>> {
    let room = Arc::new(Semaphore::new(CALLS_AT_ONCE));
    let call = |(listed_as, address): (Option<String>, String)| {
        let (client, room) = (Client::new(address.clone(), key), room.clone());
        tokio::spawn(async move {
            let _turn = room.acquire().await;
            let stuck = format!("it connects, but gives no answer in {} s", PATIENCE.as_secs());
            let answer = timeout(PATIENCE, ask(&client)).await;
            let answer = answer.unwrap_or(Err(ClientError::Failed(stuck)));
            Examined { listed_as, address, answer, unreachable: client.why_unreachable() }
        })
    };
    let mut examined = Vec::new();
    for call in Vec::from_iter(rovers.into_iter().map(call)) {
        examined.push(call.await?);
    }
    Ok(examined)
}

async fn ask(client: &Client) -> Result<Answer, ClientError> {
    let FullStatus { status, upgrades, .. } = client.status().await?;
    let machine = match client.call(Request::Checkup(checkup::Request::Machine)).await?.next().await
    {
        Ok(Reply::Checkup(checkup::Reply::Machine(machine))) => Some(machine),
        Ok(_) => return Err(ClientError::Unexpected),
        Err(ClientError::Lost(..)) => None,
        Err(error) => return Err(error),
    };
    Ok(Answer { status, upgrades, machine })
}

/// In `brief`, the checks that pass share one line, and those that don't apply get none.
fn show(findings: &[Finding], brief: bool, out: &mut dyn Write) -> io::Result<()> {
    let passed = findings.iter().filter(|finding| finding.level == Level::Ok);
    let passed = Vec::from_iter(passed.map(|finding| finding.check.name()));
    if brief && !passed.is_empty() {
        writeln!(out, "  ok       {}", passed.join(", "))?;
    }
    for Finding { check, level, detail, fix } in findings {
        let level = match level {
            Level::Ok | Level::Off if brief => continue,
            Level::Ok => "ok",
            Level::Off => "-",
            Level::Warning => "warning",
            Level::Problem => "PROBLEM",
        };
        writeln!(out, "  {level:8} {:8} {detail}", check.name())?;
        fix.iter().try_for_each(|fix| writeln!(out, "  {:17} fix: {fix}", ""))?;
    }
    writeln!(out)
}
