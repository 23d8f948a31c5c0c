//! Puts the runs of a fleet on one time line, though no rover may have known the date.
//!
//! The clock offset between two runs that heard each other comes from their heartbeats. Each such
//! group then goes where the wall clocks put it, if that is believable, and otherwise after all the
//! others.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use super::data::AgentRun;

/// Wall clocks that put a group further than this from the rest, in seconds, aren't believed, or
/// would leave the charts mostly empty.
const MAX_GAP: f64 = 3600.0;

pub struct Timeline {
    /// What to add to each run's times.
    pub offsets: Vec<f64>,
    pub length: f64,
    pub by_wall_clock: bool,
    pub end_to_end: bool,
}

pub fn line_up(runs: &[AgentRun]) -> Timeline {
    let ties = ties(runs);
    let span = |run: usize| runs[run].span.unwrap_or_default();
    let date = |run: usize| runs[run].began_unix_micros as f64 / 1e6;
    let mut placed = BTreeMap::<usize, f64>::new();
    let extent = |offsets: &BTreeMap<usize, f64>| {
        let spans = offsets.iter().map(|(&it, offset)| (span(it).0 + offset, span(it).1 + offset));
        spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
    };

    let (mut by_wall_clock, mut end_to_end) = (false, false);
    for first in 0..runs.len() {
        if placed.contains_key(&first) {
            continue;
        }
        let group = group(first, &ties);
        let ((start, end), (all_start, all_end)) = (extent(&group), extent(&placed));
        let is_believable = |shift: &f64| {
            // One rover's runs can't overlap, nor come in another order than their files.
            let clashes = |(&new, offset): (&usize, &f64)| {
                let same_rover = |old: usize| runs[old].rover == runs[new].rover;
                placed.iter().filter(|&(&old, _)| same_rover(old)).any(|(&old, old_offset)| {
                    match old < new {
                        true => span(new).0 + offset + shift < span(old).1 + old_offset,
                        false => span(old).0 + old_offset < span(new).1 + offset + shift,
                    }
                })
            };
            start + shift < all_end + MAX_GAP
                && end + shift > all_start - MAX_GAP
                && !group.iter().any(clashes)
        };
        let shift = placed
            .iter()
            .map(|(&old, offset)| date(first) - date(old) + offset)
            .find(is_believable);
        by_wall_clock |= shift.is_some();
        end_to_end |= shift.is_none() && !placed.is_empty();
        let shift = shift.unwrap_or(all_end - start);
        placed.extend(group.into_iter().map(|(run, offset)| (run, offset + shift)));
    }
    let (start, end) = extent(&placed);
    let offsets = placed.into_values().map(|offset| offset - start).collect();
    Timeline { offsets, length: end - start, by_wall_clock, end_to_end }
}

/// For each run, the others that it is tied to, and how much later their clocks started.
fn ties(runs: &[AgentRun]) -> Vec<Vec<(usize, f64)>> {
    let by_boot: BTreeMap<_, _> = runs.iter().enumerate().map(|(at, it)| (&it.boot, at)).collect();
    let mut ties = vec![Vec::new(); runs.len()];
    for (hearer, run) in runs.iter().enumerate() {
        for (boot, heard) in &run.heard {
            let Some(&sender) = by_boot.get(boot) else { continue };
            let sent = &runs[sender].sent;
            let lag = |(time, number)| {
                let position = sent.binary_search_by_key(&number, |&(number, _)| number).ok()?;
                Some(time - sent[position].1)
            };
            // The median, as power saving makes some heartbeats seconds late.
            let mut lags: Vec<f64> = heard.iter().filter_map(lag).collect();
            lags.sort_by(f64::total_cmp);
            if let Some(&lag) = lags.get(lags.len().saturating_sub(1) / 2) {
                ties[hearer].push((sender, lag));
                ties[sender].push((hearer, -lag));
            }
        }
    }
    ties
}

/// Every run that is tied to `first` through any others, with its offset from it.
fn group(first: usize, ties: &[Vec<(usize, f64)>]) -> BTreeMap<usize, f64> {
    let (mut group, mut open) = (BTreeMap::new(), VecDeque::from([(first, 0.0)]));
    while let Some((run, offset)) = open.pop_front() {
        if let Entry::Vacant(place) = group.entry(run) {
            place.insert(offset);
            open.extend(ties[run].iter().map(|&(other, lag)| (other, offset + lag)));
        }
    }
    group
}

#[cfg(test)]
mod tests {
    use caravan_recorder::format::{Beat, Record};

    use super::*;
    use crate::report::ReportData;

    /// A run of 100 s that sends beat 7 at 10 s, and hears that beat of other runs at these times.
    fn add_run(data: &mut ReportData, boot: &str, date: u64, heard: &[(&str, f64)]) {
        data.begin(&boot[..1], boot, date * 1_000_000);
        let beat =
            |boot: Option<&str>, number| Record::Beat(Beat { boot: boot.map(Into::into), number });
        data.add(0.0, &beat(None, 1));
        data.add(10.0, &beat(None, 7));
        heard.iter().for_each(|&(boot, time)| data.add(time, &beat(Some(boot), 7)));
        data.add(100.0, &beat(None, 99));
    }

    #[test]
    fn heartbeats_outrank_dates_and_dates_count_only_where_they_could_be_true() {
        let (mut data, today) = (ReportData::default(), 1_800_000_000);
        add_run(&mut data, "a1", today, &[("b1", 40.0), ("b1", 40.0), ("b1", 42.5)]);
        add_run(&mut data, "a2", today, &[]);
        add_run(&mut data, "b1", 20, &[]);
        add_run(&mut data, "c1", today - 5, &[]);
        add_run(&mut data, "d1", today / 2, &[]);
        let timeline = line_up(&data.runs);
        assert_eq!(timeline.offsets, [5.0, 135.0, 35.0, 0.0, 235.0]);
        assert_eq!(timeline.length, 335.0);
    }
}
