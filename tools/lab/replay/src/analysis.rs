//! Streams the logs, and hands each record to whoever needs it.

use caravan_policy::units::Time;
use caravan_recorder::Reader;
use caravan_recorder::format::{Placement, Record, Run};

use crate::comparison::Alternative;
use crate::findings::{
    Comparison, Explanation, Findings, Heading, RatedPeer, RoverSummary, seconds,
};
use crate::logs::{LogFile, Logs, unreadable};
use crate::outcomes::Outcomes;
use crate::report::ReportData;
use crate::rerun::Rerun;
use crate::selection::Selection;
use crate::summary::summarise;

pub struct Analysis<'a> {
    selection: &'a mut Selection,
    alternative: Option<Alternative>,
    report: Option<&'a mut ReportData>,
    findings: Findings,
    /// Of the rover being read.
    rover: RoverSummary,
    /// Of the run being read.
    outcomes: Outcomes,
}

impl<'a> Analysis<'a> {
    pub fn new(
        selection: &'a mut Selection,
        alternative: Option<Alternative>,
        report: Option<&'a mut ReportData>,
    ) -> Self {
        let findings =
            Findings { comparison: alternative.map(Comparison::new), ..Findings::default() };
        let (rover, outcomes) = Default::default();
        Self { selection, alternative, report, findings, rover, outcomes }
    }

    pub fn of(mut self, logs: Logs) -> Findings {
        self.findings.unreadable = logs.unreadable;
        for LogFile { run, .. } in &logs.files {
            self.findings.names.add_rover(&run.rover, &run.name);
        }
        for of_rover in logs.files.chunk_by(|a, b| a.run.rover == b.run.rover) {
            let id = &of_rover[0].run.rover;
            (self.rover.name, self.rover.id) = (self.findings.names.rover(id), id.clone());
            for of_run in of_rover.chunk_by(|a, b| a.run.boot == b.run.boot) {
                if let Some(report) = &mut self.report {
                    let run = &of_run[0].run;
                    report.begin(&run.rover, &run.boot, run.began_unix_micros);
                }
                of_run.iter().for_each(|file| self.read(file));
                self.settle(f64::INFINITY);
                self.outcomes = Outcomes::default();
            }
            self.findings.recorded_seconds += self.rover.seconds;
            self.findings.rovers.push(std::mem::take(&mut self.rover));
        }

        let mut findings = self.findings;
        let explained = findings.explained.iter_mut();
        let samples = self.report.iter_mut().flat_map(|report| &mut report.placements);
        let changes = findings.comparison.iter_mut().flat_map(|it| &mut it.different);
        let headings = explained.chain(samples).map(|it| &mut it.heading);
        headings.chain(changes.map(|it| &mut it.heading)).for_each(|it| findings.names.fill_in(it));
        findings.confirmed = findings.unconfirmed_files() == 0;
        findings
    }

    fn read(&mut self, file: &LogFile) {
        let mut reader = match Reader::open(&file.path) {
            Ok(reader) => reader,
            // A running agent may have deleted it to make room.
            Err(error) => {
                let file = unreadable(&file.path, error);
                log::warn!("{}", file.message);
                return self.findings.unreadable.push(file);
            }
        };
        let (mut rerun, mut first, mut last) = (Rerun::new(self.alternative), None, 0.0);
        let mut run = file.run.clone();
        for (now, record) in reader.by_ref() {
            last = seconds(now);
            first.get_or_insert(last);
            self.settle(last);
            if let Some(report) = &mut self.report {
                report.add(last, &record);
            }
            self.take(&mut run, now, record, &mut rerun);
        }

        let summary =
            summarise(file, &reader, rerun, (first.unwrap_or(last), last), &self.rover.name);
        summary.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        self.rover.files += 1;
        self.rover.seconds += summary.to_seconds - summary.from_seconds;
        self.rover.steps += summary.steps;
        self.rover.confirmed_steps += summary.confirmed_steps;
        self.findings.logs.push(summary);
    }

    fn take(&mut self, run: &mut Run, now: Time, record: Record, rerun: &mut Rerun) {
        match record {
            Record::Snapshot(snapshot) => rerun.start_from(&snapshot),
            Record::Step(step) => rerun.step(now, &step),
            Record::Policy(switch) => (run.policy, run.model) = (switch.policy, switch.model),
            Record::Placement(placement) => {
                let placed = self.number(run, now, placement);
                self.outcomes.on_placement(placed, rerun.variants.pop_front());
            }
            Record::Transfer(transfer) => {
                self.rover.shards_sent += u64::from(transfer.stored && transfer.to != run.rover);
                self.rover.transfers_failed += u64::from(transfer.failure.is_some());
                self.outcomes.on_transfer(transfer);
            }
            Record::Rate(rate) => self.outcomes.on_rate(seconds(now), rate),
            Record::Link(link) => self.findings.names.add_rover(&link.rover, &link.name),
            Record::Bundle(bundle) => self.findings.names.add_bundle(&bundle.bundle, &bundle.files),
            _ => {}
        }
    }

    fn number(&mut self, run: &Run, now: Time, placement: Placement) -> Explanation {
        self.findings.placements += 1;
        let number = self.findings.placements;
        self.rover.placements.get_or_insert((number, number)).1 = number;

        let Placement { bundle, stripe, code, shard_bytes, mut candidates } = placement;
        candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
        let candidates = candidates.into_iter().map(|candidate| RatedPeer {
            name: self.findings.names.rover(&candidate.rover),
            candidate,
            measured_mbps: None,
            outcome: None,
        });
        let rover = self.rover.name.clone();
        Explanation {
            heading: Heading { number, rover, seconds: seconds(now), bundle, stripe, files: None },
            policy: run.policy.clone(),
            model: run.model.clone(),
            code,
            shard_bytes,
            candidates: candidates.collect(),
        }
    }

    fn settle(&mut self, now: f64) {
        while let Some((placed, variants)) = self.outcomes.take_settled(now) {
            if let Some((comparison, variants)) = self.findings.comparison.as_mut().zip(variants) {
                comparison.add(&placed, &variants, &self.findings.names);
            }
            let is_wanted = self.selection.wants(&placed.heading);
            if let Some(report) = &mut self.report {
                report.offer(&placed, is_wanted);
            }
            if is_wanted {
                self.findings.explained.push(placed);
            }
        }
    }
}
