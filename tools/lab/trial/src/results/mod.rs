//! What a trial showed: `logs` follows each file, `figures` sums up the blocks, and the results go
//! out as a `page`, as `csv`, and as `text` or JSON.

mod csv;
mod figures;
mod logs;
mod page;
#[cfg(test)]
mod tests;
mod text;

use std::collections::BTreeMap;
use std::io::Write;

use caravan_cli::output::{self, count, printable};
use caravan_policy::select::Policy;

use self::figures::Block;
use self::logs::{FileResult, RoverLog};
use crate::folder::{LogState, TrialFolder};

const PAGE: &str = "report.html";

struct Results<'a> {
    folder: &'a TrialFolder,
    /// Every block of the plan, in order, whether or not it has files.
    blocks: Vec<Block>,
    /// By name.
    rovers: Vec<RoverResults>,
    /// What a reader must know before trusting the figures.
    caveats: Vec<String>,
}

struct RoverResults {
    /// Fit to print.
    name: String,
    log: LogState,
    restarts: usize,
    files: Vec<FileResult>,
}

/// Writes the report and the CSV files into `folder`, and prints the results.
pub fn report(folder: &TrialFolder, json: bool, out: &mut dyn Write) -> anyhow::Result<()> {
    let (logs, problems) = logs::read(&folder.plan, &folder.logs())?;
    let results = Results::new(folder, &logs, problems);
    folder.write(PAGE, &page::page(&results))?;
    for (name, text) in csv::files(&results) {
        folder.write(name, &text)?;
    }
    results.caveats.iter().for_each(|caveat| log::warn!("{caveat}"));
    if json {
        output::json(out, &text::json(&results))?
    } else {
        text::write(&results, out)?
    }
    out.flush()?;
    log::info!("the report is {}, with CSV beside it", output::path(&folder.path.join(PAGE)));
    Ok(())
}

impl<'a> Results<'a> {
    fn new(
        folder: &'a TrialFolder,
        logs: &BTreeMap<String, RoverLog>,
        problems: Vec<String>,
    ) -> Self {
        let plan = &folder.plan;
        let without_logs = folder.rovers.iter().filter(|(id, _)| !logs.contains_key(*id));
        let mut rovers = Vec::from_iter(without_logs.map(|(_, member)| RoverResults {
            name: member.shown(),
            log: member.log,
            restarts: 0,
            files: Vec::new(),
        }));
        let mut caveats = Vec::new();
        for (id, rover_log) in logs {
            let (name, restarts) =
                (printable(&rover_log.name), rover_log.boots.len().saturating_sub(1));
            if let Some(why) = rover_log.refusals().next() {
                let files = count(rover_log.refusals().count() as u64, "file");
                caveats.push(format!("{name} left out {files}: {}.", printable(why)));
            }
            if rover_log.lost_time {
                caveats.push(format!(
                    "{name} lost power, and its blocks may have run late until it met another rover."
                ));
            }
            // One that was copied from a card by hand has no entry.
            let log = folder.rovers.get(id).map_or(LogState::Collected, |member| member.log);
            rovers.push(RoverResults { name, log, restarts, files: rover_log.outcomes(plan) });
        }
        rovers.sort_by_cached_key(|rover| output::natural_order(&rover.name));

        let block = |number| Block::new(number, plan.round_of(number), plan.policy(number));
        let mut blocks = Vec::from_iter((0..plan.blocks()).map(block));
        let files = rovers.iter().flat_map(|rover| &rover.files);
        files.for_each(|file| blocks[file.block as usize].add(file));
        let mut results = Self { folder, blocks, rovers, caveats: Vec::new() };
        results.caveats = [results.gaps(), caveats, problems].concat();
        results
    }

    fn policies(&self) -> impl Iterator<Item = Policy> {
        self.folder.plan.policies.iter().copied()
    }

    /// The policy that the others are compared with.
    fn base(&self) -> Policy {
        self.folder.plan.policies[0]
    }

    /// The blocks that have files.
    fn counted(&self) -> impl Iterator<Item = &Block> {
        self.blocks.iter().filter(|block| block.files > 0)
    }

    /// How many blocks, files and first tries a policy's figures rest on.
    fn weight(&self, policy: Policy) -> [u32; 3] {
        let own = || self.counted().filter(|block| block.policy == policy);
        [own().count() as u32, own().map(|it| it.files).sum(), own().map(|it| it.first_tries).sum()]
    }

    /// For each policy, its name and its [`weight`](Self::weight).
    fn weight_rows(&self) -> Vec<Vec<String>> {
        let cells = |policy| self.weight(policy).map(|count| count.to_string());
        self.policies().map(|it| [it.to_string()].into_iter().chain(cells(it)).collect()).collect()
    }

    fn gaps(&self) -> Vec<String> {
        let (plan, counted) = (&self.folder.plan, self.counted().count() as u32);
        let named = |log| self.folder.names(|member| member.log == log);
        let took_part = self.rovers.iter().filter(|rover| rover.log != LogState::None).count();
        let (planned, parity) = (plan.blocks(), plan.code.parity());
        let missing = [
            named(LogState::Awaited)
                .map(|names| format!("The logs of {names} are not all here yet.")),
            named(LogState::Erased)
                .map(|names| format!("The logs of {names} were cleared uncollected.")),
            named(LogState::None).map(|names| format!("The trial never reached {names}.")),
        ];
        let mut gaps = Vec::from_iter(missing.into_iter().flatten());
        if counted < planned {
            gaps.push(format!(
                "Only {counted} of {planned} blocks ran to their end with files in them."
            ));
        }
        if counted < planned || plan.rounds % plan.cycle() != 0 {
            gaps.push("The order of the policies is not fully balanced.".to_owned());
        }
        let (rovers, code) = (plan.code.rovers(), plan.code);
        if took_part <= parity.into() {
            gaps.push(format!("No file can be safe on {parity} or fewer rovers."));
        } else if took_part <= rovers {
            gaps.push(format!(
                "With {rovers} or fewer rovers, {code} leaves a policy nothing to choose."
            ));
        }
        gaps
    }
}
