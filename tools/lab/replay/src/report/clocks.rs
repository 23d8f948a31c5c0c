//! Puts the runs of a fleet on one time line, though no rover may have known the date.
//!
//! Runs that heard each other are tied together by their heartbeats. Each such group then goes
//! where the wall clocks put it, if that is believable, and otherwise after all the others.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use super::gathered::Flight;

/// Wall clocks that put a group further than this from the rest, in seconds, aren't believed, or
/// would leave the charts mostly empty.
const MAX_GAP: f64 = 3600.0;

pub struct Timeline {
    /// What to add to each flight's times.
    pub offsets: Vec<f64>,
    pub length: f64,
    pub by_wall_clock: bool,
    pub end_to_end: bool,
}

pub fn line_up(flights: &[Flight]) -> Timeline {
    let ties = ties(flights);
    let span = |flight: usize| flights[flight].span.unwrap_or_default();
    let date = |flight: usize| flights[flight].run.began_unix_micros as f64 / 1e6;
    let mut placed = BTreeMap::<usize, f64>::new();
    let extent = |offsets: &BTreeMap<usize, f64>| {
        let spans = offsets.iter().map(|(&it, offset)| (span(it).0 + offset, span(it).1 + offset));
        spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
    };

    let (mut by_wall_clock, mut end_to_end) = (false, false);
    for first in 0..flights.len() {
        if placed.contains_key(&first) {
            continue;
        }
        let group = group(first, &ties);
        let ((start, end), (all_start, all_end)) = (extent(&group), extent(&placed));
        let is_believable = |shift: &f64| {
            // One rover's runs can't overlap, nor come in another order than their files.
            let clashes = |(&new, offset): (&usize, &f64)| {
                let same_rover = |old: usize| flights[old].run.rover == flights[new].run.rover;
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
        placed.extend(group.into_iter().map(|(flight, offset)| (flight, offset + shift)));
    }
    let (start, end) = extent(&placed);
    let offsets = placed.into_values().map(|offset| offset - start).collect();
    Timeline { offsets, length: end - start, by_wall_clock, end_to_end }
}

/// For each flight, the others that it is tied to, and how much later their clocks started.
fn ties(flights: &[Flight]) -> Vec<Vec<(usize, f64)>> {
    let by_boot: BTreeMap<_, _> =
        flights.iter().enumerate().map(|(at, it)| (&it.run.boot, at)).collect();
    let mut ties = vec![Vec::new(); flights.len()];
    for (hearer, flight) in flights.iter().enumerate() {
        for (boot, heard) in &flight.heard {
            let Some(&sender) = by_boot.get(boot) else { continue };
            let sent = &flights[sender].sent;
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

/// Every flight that is tied to `first` through any others, with its offset from it.
fn group(first: usize, ties: &[Vec<(usize, f64)>]) -> BTreeMap<usize, f64> {
    let (mut group, mut open) = (BTreeMap::new(), VecDeque::from([(first, 0.0)]));
    while let Some((flight, offset)) = open.pop_front() {
        if let Entry::Vacant(place) = group.entry(flight) {
            place.insert(offset);
            open.extend(ties[flight].iter().map(|&(other, lag)| (other, offset + lag)));
        }
    }
    group
}

#[cfg(test)]
mod tests {
    use caravan_recorder::format::{Beat, Record, Run};

    use super::*;
    use crate::report::Gathered;

    /// A run of 100 s that sends beat 7 at 10 s, and hears that beat of other runs at these times.
    fn fly(gathered: &mut Gathered, boot: &str, date: u64, heard: &[(&str, f64)]) {
        let (release, core, arch, name, policy, model) = Default::default();
        let (rover, boot, began_unix_micros) =
            (boot[..1].to_owned(), boot.to_owned(), date * 1_000_000);
        gathered.begin(&Run {
            format: 1,
            release,
            core,
            arch,
            rover,
            name,
            boot,
            number: 1,
            began_unix_micros,
            policy,
            model,
        });
        let beat =
            |boot: Option<&str>, number| Record::Beat(Beat { boot: boot.map(Into::into), number });
        gathered.add(0.0, &beat(None, 1));
        gathered.add(10.0, &beat(None, 7));
        heard.iter().for_each(|&(boot, time)| gathered.add(time, &beat(Some(boot), 7)));
        gathered.add(100.0, &beat(None, 99));
    }

    #[test]
    fn heartbeats_outrank_dates_and_dates_count_only_where_they_could_be_true() {
        let (mut gathered, today) = (Gathered::default(), 1_800_000_000);
        fly(&mut gathered, "a1", today, &[("b1", 40.0), ("b1", 40.0), ("b1", 42.5)]);
        fly(&mut gathered, "a2", today, &[]);
        fly(&mut gathered, "b1", 20, &[]);
        fly(&mut gathered, "c1", today - 5, &[]);
        fly(&mut gathered, "d1", today / 2, &[]);
        let timeline = line_up(&gathered.flights);
        assert_eq!(timeline.offsets, [5.0, 135.0, 35.0, 0.0, 235.0]);
        assert_eq!(timeline.length, 335.0);
    }
}
