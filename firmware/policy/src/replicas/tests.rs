use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use super::Usage::{Read, Reported, Write, WritesElsewhere};
use super::*;
use crate::units::BytesPerSec;

/// A rover that has no room, or is out of reach.
const UNFIT: u8 = 99;

/// One account, with MIN 2 and MAX 8.
struct Desk {
    account: Account<u8>,
    now: Time,
    replicas: usize,
    prices: Prices,
}

impl Desk {
    fn new(method: Method, is_replica: bool, replicas: usize) -> Self {
        let account = Account::open(method, Periods::default(), Time::ZERO, is_replica).unwrap();
        Self { account, now: Time::ZERO, replicas, prices: Prices::new(1 << 30, 0) }
    }

    fn scan(&mut self, was_refused: bool) -> Option<Step<u8>> {
        let (replicas, can_take) = (self.replicas, &|rover| rover != UNFIT);
        self.account.scan(self.now, &ReplicaSet { replicas, min: 2, max: 8, can_take, was_refused })
    }

    /// Counts a whole period, and returns what its scan calls for and the next one's seconds.
    fn period(&mut self, uses: &[Usage<u8>]) -> (Option<Step<u8>>, u64) {
        uses.iter().for_each(|&usage| self.account.count(usage, self.prices));
        self.now = self.account.due();
        (self.scan(false), (self.account.due() - self.now).as_secs())
    }

    /// Counts one use, and scans if that has ended the period.
    fn count(&mut self, usage: Usage<u8>) -> Option<Step<u8>> {
        self.account.count(usage, self.prices);
        (self.account.due() <= self.now).then(|| self.scan(false)).flatten()
    }

    /// How many rounds of `uses` it takes to call for `step`, if 500 do.
    fn rounds_until(&mut self, step: Step<u8>, uses: &[Usage<u8>]) -> Option<usize> {
        (1..500).find(|_| uses.iter().any(|&usage| self.count(usage) == Some(step)))
    }
}

#[test]
fn the_published_rules_apply_in_their_order() {
    let step = |replicas, uses: &[_]| Desk::new(Method::Fsrm, true, replicas).period(uses).0;
    let busy = [Reported(1, 9.0), Reported(2, 4.0), Reported(UNFIT, 9.0), Reported(3, 3.0)];
    let busy = [&busy[..], &[Write, WritesElsewhere(2), Read]].concat();
    assert_eq!(step(7, &busy), Some(Step::Add(2)), "the latest with more reads than all writes");
    assert_eq!(step(8, &busy), Some(Step::Leave));
    assert_eq!(step(8, &[&busy[..], &[Read]].concat()), Some(Step::Move(3)));
    assert_eq!(step(4, &[Read, WritesElsewhere(1)]), None);
    assert_eq!(step(4, &[WritesElsewhere(1)]), Some(Step::Leave));
    assert_eq!(step(3, &[WritesElsewhere(1)]), None, "more than MIN must consent");

    let mut desk = Desk::new(Method::Fsrm, true, 8);
    busy.iter().for_each(|&usage| desk.account.count(usage, desk.prices));
    assert_eq!(desk.scan(true), Some(Step::Move(3)), "a move follows a delete that has failed");
}

#[test]
fn the_published_period_follows_the_rate() {
    let periods = |method| {
        let mut desk = Desk::new(method, true, 3);
        [8, 2, 0, 0, 5, 5, 1000].map(|reads| desk.period(&vec![Read; reads]).1)
    };
    assert_eq!(periods(Method::Fsrm), [20, 80, 160, 320, 160, 80, 20]);
    assert_eq!(periods(Method::FixedPeriod), [20; 7]);
}

#[test]
fn our_period_follows_the_rate() {
    let mut desk = Desk::new(Method::Caravan, true, 3);
    let periods = [0, 0, 0, 8, 16, 1000].map(|reads| desk.period(&vec![Read; reads]).1);
    assert_eq!(periods, [40, 80, 160, 160, 80, 20]);
}

#[test]
fn an_unused_replica_leaves_after_two_longest_periods_unless_it_is_needed() {
    for method in [Method::Caravan, Method::Fsrm, Method::FixedPeriod] {
        let mut desk = Desk::new(method, true, 4);
        (0..4000).find(|_| desk.period(&[]).0 == Some(Step::Leave)).unwrap();
        assert!((60_000..=101_000).contains(&(desk.now - Time::ZERO).as_secs()), "{method}");
        desk.replicas = 2;
        assert_eq!(desk.period(&[]).0, None);
        desk.replicas = 4;
        assert_eq!(desk.period(&[Read]).0, None);
    }
}

#[test]
fn a_reader_joins_once_that_would_have_paid_for_the_copy() {
    let reader = |replicas| Desk::new(Method::Caravan, false, replicas);
    assert_eq!(reader(3).rounds_until(Step::Join, &[Read]), Some(4));
    assert_eq!(reader(3).rounds_until(Step::Join, &[Read, Write]), Some(4));
    assert_eq!(reader(3).rounds_until(Step::Join, &[Read, WritesElsewhere(1)]), None);
    assert_eq!(reader(8).rounds_until(Step::Join, &[Read]), None);
}

#[test]
fn bytes_and_links_count() {
    let joins = |prices, uses: &[_]| {
        let mut desk = Desk { prices, ..Desk::new(Method::Caravan, false, 3) };
        desk.rounds_until(Step::Join, uses).is_some()
    };
    let (large, slow, fast) = (Prices::new(1 << 20, 9), BytesPerSec(1e6), BytesPerSec(3e6));
    let (mostly_reads, mostly_writes) =
        ([Read, Read, WritesElsewhere(1)], [Read, WritesElsewhere(2)]);
    assert!(joins(large, &mostly_reads) && !joins(large, &mostly_writes));
    assert!(!joins(Prices::new(100, 9), &mostly_reads), "its catalog entries outweigh the file");
    assert!(!joins(large.over(fast, slow), &mostly_reads), "a neighbour's replica will do");
    assert!(joins(large.over(slow, fast), &mostly_writes), "the writer is nearer than any replica");
}

#[test]
fn a_long_run_of_reads_does_not_delay_leaving() {
    let mut desk = Desk::new(Method::Caravan, true, 3);
    assert_eq!(desk.rounds_until(Step::Leave, &[Read; 40]), None);
    assert_eq!(desk.rounds_until(Step::Leave, &[WritesElsewhere(1)]), Some(3));
    desk.replicas = 2;
    assert_eq!(desk.rounds_until(Step::Leave, &[WritesElsewhere(1)]), None);
}

#[test]
fn readers_report_and_replicas_move_only_at_a_limit() {
    let reports = |replicas| {
        let mut desk = Desk::new(Method::Caravan, false, replicas);
        desk.rounds_until(Step::Report(2.0), &[Write]).is_some()
    };
    assert_eq!([2, 5, 8].map(reports), [true, false, true]);

    let moves = |replicas, uses: &[_]| {
        Desk::new(Method::Caravan, true, replicas).rounds_until(Step::Move(1), uses).is_some()
    };
    let (paying, losing) = ([Read, Reported(1, 2.0)], [WritesElsewhere(1), Reported(1, 2.0)]);
    assert_eq!([2, 5, 8].map(|replicas| moves(replicas, &paying)), [false, false, true]);
    assert!(moves(2, &losing));
    assert!(!moves(8, &[Read, Write, Reported(1, 2.0)]), "an equal is no reason to move");
}

#[test]
fn under_steady_load_changes_die_out_however_close_it_is() {
    for read_share in [0.2, 0.4, 0.5, 0.6, 0.8] {
        let mut late = 0;
        for seed in 0..20 {
            let (mut rng, mut desk) =
                (Pcg32::seed_from_u64(seed), Desk::new(Method::Caravan, false, 4));
            for number in 0..2000 {
                let usage = if rng.random_bool(read_share) { Read } else { WritesElsewhere(1) };
                if let Some(step) = desk.count(usage) {
                    desk = Desk::new(Method::Caravan, step == Step::Join, 4);
                    late += usize::from(number >= 1000);
                }
            }
            let should_hold = read_share > 0.5;
            assert!(read_share == 0.5 || desk.account.is_replica() == should_hold, "seed {seed}");
        }
        // Of 20,000 operations. A fixed bar of four would change about a thousand times at even odds.
        assert!(late <= 10, "{late} at {read_share}");
    }
}

#[test]
fn an_account_stays_small_however_many_rovers_read() {
    for method in [Method::Caravan, Method::Fsrm] {
        let mut account = Account::open(method, Periods::default(), Time::ZERO, true).unwrap();
        (0..1000_u32).for_each(|rover| account.count(Reported(rover, 1.0), Prices::new(1, 1)));
        assert!(postcard::to_stdvec(&account).unwrap().len() < 1500);
    }
}

#[test]
fn names_round_trip_and_a_wrong_one_lists_the_right_ones() {
    for method in Method::ALL {
        assert_eq!(method.to_string().to_uppercase().parse(), Ok(method));
    }
    assert!("dynamic".parse::<Method>().unwrap_err().contains("fixed-period or static"));
}
