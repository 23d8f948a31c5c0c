//! A scripted log, whose outcomes are worked out by hand.

use std::time::Duration;

use caravan_recorder::format::{Candidate, Transfer, TrialClock};

use super::*;
use crate::results::tests::plan;

/// The agent had run for this many seconds when the trial's clock was at zero.
const UPTIME: u64 = 5000;

#[derive(Default)]
struct Script {
    rover_log: RoverLog,
    run: BootState,
}

impl Script {
    fn at(&mut self, clock: u64, record: Record) {
        let now = Time::ZERO + Duration::from_secs(UPTIME + clock);
        self.rover_log.take("t", &mut self.run, now, record);
    }

    fn mark(&mut self, clock: u64) {
        let mark = TrialClock { trial: "t".into(), seconds: clock as f64, certain: true };
        self.at(clock, Record::TrialClock(mark));
    }

    fn put(&mut self, clock: u64, bundle: &str) {
        let (trial, block, bundle) = ("t".into(), clock as u32 / 60, Some(bundle.into()));
        let seconds = clock as f64;
        let put = TrialFile { trial, block, seconds, bundle, stripes: 1, failure: None };
        self.at(clock, Record::TrialFile(put));
    }

    /// Sends the shard at `index` to a peer, whose number is also the transfer's id.
    fn send(
        &mut self,
        span: std::ops::Range<u64>,
        bundle: &str,
        index: u8,
        peer: u64,
        stored: bool,
    ) {
        let (rover, shard) = (RoverId(peer).to_string(), Code::DEFAULT.slot(index).to_string());
        let candidate: Candidate = serde_json::from_value(serde_json::json!({
            "rover": rover, "shard": shard, "transfer": peer, "free_bytes": 0, "battery": 1,
            "horizon_seconds": 1, "forecast_mbps": 1, "chance": 1, "incumbent": false,
            "group": "", "group_holds": 0, "group_weight": 1, "score": 1,
        }))
        .unwrap();
        let (bundle, code, candidates) = (bundle.to_owned(), "3+2".into(), vec![candidate]);
        let placed =
            Placement { bundle: bundle.clone(), stripe: 0, code, shard_bytes: 1, candidates };
        self.at(span.start, Record::Placement(placed));
        let (id, to, failure) = (peer, rover, (!stored).then(|| "it stalled".into()));
        let (stripe, bytes, seconds) = (0, 1, None);
        let ended = Transfer { id, bundle, stripe, shard, bytes, to, seconds, stored, failure };
        self.at(span.end, Record::Transfer(ended));
    }

    fn outcomes(&self) -> Vec<(u32, f64, bool, [u32; 3])> {
        let counts = |it: &FileResult| [it.first_tries, it.first_successes, it.failures];
        let outcomes = self.rover_log.outcomes(&plan());
        outcomes.iter().map(|it| (it.block, it.waited, it.safe, counts(it))).collect()
    }
}

#[test]
fn a_file_is_safe_with_its_last_shard_and_a_retry_is_no_first_try() {
    let mut script = Script::default();
    script.mark(0);
    script.put(10, "a1");
    (1..4).for_each(|index| script.send(10..12, "a1", index, index.into(), true));
    script.send(12..22, "a1", 4, 4, false);
    script.send(22..25, "a1", 4, 5, true);
    // A user's file, which crosses the same air.
    script.send(30..31, "b2", 1, 6, false);
    script.mark(60);
    assert_eq!(script.outcomes(), [(0, 15.0, true, [4, 3, 1])]);
}

#[test]
fn nothing_after_its_block_helps_a_file_and_a_block_that_is_cut_short_is_left_out() {
    let mut script = Script::default();
    script.mark(0);
    script.put(40, "a1");
    (1..4).for_each(|index| script.send(40..42, "a1", index, index.into(), true));
    script.send(42..61, "a1", 4, 4, true);
    script.put(70, "a2");
    (1..5).for_each(|index| script.send(70..71, "a2", index, index.into(), true));
    assert_eq!(script.outcomes(), [(0, 20.0, false, [4, 3, 0])]);
    script.mark(120);
    assert_eq!(script.outcomes()[1], (1, 1.0, true, [4, 4, 0]));
}
