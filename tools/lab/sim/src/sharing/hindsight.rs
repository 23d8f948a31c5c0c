//! The best replicas for a workload that is known in advance, found by trying every set.

use std::ops::RangeInclusive;

use super::workload::{Operation, ROVERS};

/// One bit for each rover.
pub(super) type RoverBits = u16;

/// A set of one of these `sizes` for each phase, such that the fewest copies are sent in all. The
/// file starts on the `first` rovers.
pub(super) fn best(
    phases: &[Vec<Operation>],
    sizes: RangeInclusive<u32>,
    first: RoverBits,
) -> Vec<RoverBits> {
    let sets = Vec::from_iter(
        (0..1 << ROVERS).filter(|set: &RoverBits| sizes.contains(&set.count_ones())),
    );
    // The cheapest way to end the phases so far on each set.
    let mut ways = vec![(0, vec![first])];
    for operations in phases {
        let extend = |&set: &RoverBits| {
            let arriving = |(cost, path): &&(u32, Vec<RoverBits>)| {
                cost + (set & !path[path.len() - 1]).count_ones()
            };
            let way = ways.iter().min_by_key(arriving).expect("there is a way");
            (arriving(&way) + copies(operations, set), [&way.1[..], &[set]].concat())
        };
        ways = sets.iter().map(extend).collect();
    }
    ways.into_iter().min().expect("there is a way").1.split_off(1)
}

/// How many times the file is sent, with replicas on `set`.
fn copies(operations: &[Operation], set: RoverBits) -> u32 {
    let sent = |operation: &Operation| {
        let own = 1 << operation.rover;
        if operation.is_write { (set & !own).count_ones() } else { u32::from(set & own == 0) }
    };
    operations.iter().map(sent).sum()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn phase(uses: &[(usize, bool, usize)]) -> Vec<Operation> {
        let repeat = |&(rover, is_write, times): &(usize, bool, usize)| {
            vec![Operation { at: Duration::ZERO, rover, is_write }; times]
        };
        uses.iter().flat_map(repeat).collect()
    }

    #[test]
    fn a_replica_is_kept_through_a_phase_if_that_saves_a_copy() {
        let reading = phase(&[(0, true, 3), (1, false, 9), (2, false, 9), (3, false, 2)]);
        let writing = phase(&[(0, true, 9), (2, false, 3)]);
        let phases = [reading.clone(), Vec::new(), reading, writing];
        assert_eq!(best(&phases, 2..=8, 0b1), [0b111, 0b111, 0b111, 0b101]);
        assert_eq!(best(&phases[..1], 1..=2, 0b1), [0b110]);
    }
}
