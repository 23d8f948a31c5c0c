//! After convergence: under a load that doesn't change, the fleet must stop moving data.

use std::collections::BTreeSet;
use std::time::Duration;

use caravan_core::{Name, Note, balance, replicas};
use rand::seq::IndexedRandom;

use super::{BrokenInvariant, CHUNK, FaultRun};

/// In each round one rover rewrites the shared file twice, and each reads it one of these times.
const READS: [usize; 4] = [0, 1, 4, 9];
const WRITES: usize = 2;
const WRITE_GAP: Duration = Duration::from_millis(700);
/// The fleet has stopped once it has moved nothing for this many rounds.
const STILL_ROUNDS: usize = 20;
const MOST_ROUNDS: usize = 300;

impl FaultRun {
    pub(super) fn check_steady_load(&mut self, survivors: &[usize]) -> Result<(), BrokenInvariant> {
        let Some(sharing) = &mut self.sharing else { return Ok(()) };
        // The published method starts each period afresh, and makes no claim to settle.
        let replicas_settle = !sharing.method.is_published();
        let stored = BTreeSet::from_iter(self.fleet.written.iter().map(|stripe| stripe.id));
        self.history.push("a steady load begins".to_owned());
        let (name, limits) = (Name::new("steady").expect("it is a name"), sharing.limits);
        let writer = *survivors.choose(&mut sharing.rng).expect("one survives");
        let mut draw = |&rover| (rover, *READS.choose(&mut sharing.rng).expect("there are rates"));
        let readers = Vec::from_iter(survivors.iter().map(&mut draw));
        let mut still = 0;
        for _ in 0..MOST_ROUNDS {
            for _ in 0..WRITES {
                self.fleet.put_shared(writer, &name, CHUNK / 4, limits);
                self.serve(WRITE_GAP, |shard| stored.contains(&shard.stripe));
                self.fleet.run(WRITE_GAP);
            }
            for &(rover, reads) in &readers {
                if !(0..reads).all(|_| self.fleet.get_shared(rover, &name).is_some()) {
                    return Err(BrokenInvariant::Unreadable { rover, name });
                }
            }
            let is_move = |(.., note): &(_, _, Note)| match note {
                Note::Replicas(replicas::Note::Changed(file, _)) => {
                    replicas_settle && *file == name
                }
                Note::Balance(balance::Note::Moving(_)) => true,
                _ => false,
            };
            still = if self.fleet.notes.iter().any(is_move) { 0 } else { still + 1 };
            self.check_consents()?;
            if still == STILL_ROUNDS {
                return self.check();
            }
        }
        Err(BrokenInvariant::StillMoving { writer, readers })
    }
}
