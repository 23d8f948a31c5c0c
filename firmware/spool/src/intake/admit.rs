//! Looks at a file that is due: it becomes a job, goes back to wait, or needs nothing.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use caravan_core::Name;
use caravan_store::WriteError;
use caravan_text::shown;

use super::{HEADROOM, Intake};
use crate::agent::Fleet;
use crate::finished::quiet_period;
use crate::folder::{FileError, FileStamp, has_writer};
use crate::job::StoreJob;
use crate::problems::Topic;
use crate::queue::{Queue, QueuedFile, WriterState};

/// How soon a file that isn't finished is looked at again, if nothing happens to it.
const RECHECK: Duration = Duration::from_secs(1);
/// A file that waits for the card waits this much longer for each file in the queue.
const RECHECK_PER_FILE: Duration = Duration::from_millis(5);

impl Intake<'_> {
    pub(super) fn admit(
        &self,
        path: PathBuf,
        waiting: QueuedFile,
        queue: &mut Queue,
    ) -> Option<StoreJob> {
        let (spool, now) = (self.spool, Instant::now());
        let relative = path.as_os_str().as_encoded_bytes();
        let name = Name::new([spool.store.author().name.as_bytes(), b"/", relative].concat());
        let name =
            name.inspect_err(|why| spool.problems.cannot_store(&spool.folder, &path, why)).ok()?;
        let opened = spool.folder.open(&path).and_then(|file| Ok((file.metadata()?, file)));
        let (found, file) = match opened {
            Ok(opened) => opened,
            Err(FileError::Gone) => return None,
            Err(FileError::Io(why)) => {
                spool.problems.cannot_store(&spool.folder, &path, why);
                return None;
            }
        };
        let stamp = FileStamp::of(&found);
        let earlier = match spool.ledger.get(&path) {
            Ok(earlier) => earlier,
            Err(why) => {
                self.wait_for_card(path, waiting, &why.into(), queue);
                return None;
            }
        };
        // A drive with coarse times may show no change, so a write that was seen counts anyway.
        if waiting.writer == WriterState::Unseen
            && earlier.as_ref().is_some_and(|old| old.stamp == stamp)
        {
            return None;
        }

        let has_writer = has_writer(&file).inspect_err(|why| {
            let path = shown(&path);
            let result = "so such files are judged by watching, and never removed";
            let warning = format!("can't ask whether {path} is being written: {why}; {result}");
            spool.problems.warn(Topic::Writers, warning);
        });
        let is_unchanged = waiting.stamp.is_none_or(|seen| seen == stamp);
        let waiting = QueuedFile {
            stamp: Some(stamp),
            quiet_since: if is_unchanged { waiting.quiet_since } else { now },
            has_writer: matches!(has_writer, Ok(true)),
            writers_unknown: has_writer.is_err(),
            waits_for_card: false,
            ..waiting
        };
        let growing = earlier.as_ref().filter(|old| old.stamp.inode == stamp.inode);
        let growths = growing.map_or(0, |old| old.growths);
        let ready_at = quiet_period(&path, waiting.writer, has_writer.ok(), growths)
            .map_or(now + RECHECK, |quiet_period| waiting.quiet_since + quiet_period);
        let mut copying = self.lanes.iter().filter_map(|lane| lane.large.as_ref());
        let is_large = !spool.layout.packs(stamp.size);

        if ready_at > now {
            queue.add(
                path,
                QueuedFile { due: ready_at.min(now + RECHECK), is_large: false, ..waiting },
            );
        } else if copying.any(|large| large.job.path == path) {
            queue.add(path, QueuedFile { due: now + RECHECK, ..waiting });
        } else if is_large != waiting.is_large {
            queue.add(path, QueuedFile { is_large, ..waiting });
        } else if !self.has_room_for(stamp.size) {
            self.wait_for_card(path, waiting, &WriteError::Full, queue);
        } else {
            return Some(StoreJob::new(path, waiting, file, &found, name, earlier));
        }
        None
    }

    /// A file may be larger than this rover's room if it can be spread as it is read. That takes
    /// enough peers for the rover's own shard to be smaller than the stripe.
    fn has_room_for(&self, size: u64) -> bool {
        let (room, layout) = (self.spool.store.room(), self.spool.layout);
        let fleet_has_room = |fleet: Fleet| {
            let roomy = fleet.room.iter().filter(|&&room| room >= size / 2).count();
            layout.code.data() > 1 && roomy > usize::from(layout.code.parity())
        };
        room >= size.saturating_add(HEADROOM)
            || (room >= 2 * layout.stripe_len()
                && self.spool.agent.fleet().is_ok_and(fleet_has_room))
    }

    pub(super) fn wait_for_card(
        &self,
        path: PathBuf,
        waiting: QueuedFile,
        why: &WriteError,
        queue: &mut Queue,
    ) {
        let why = match (self.spool.store.fault(), why) {
            (Some(fault), _) => fault.to_string(),
            (None, WriteError::Full) => {
                "this rover is full; free some of the fleet's space, or raise --capacity".to_owned()
            }
            (None, other) => other.to_string(),
        };
        self.spool
            .problems
            .warn(Topic::Storing, format!("files are waiting in the spool, unstored: {why}"));
        let due = waiting.due.max(Instant::now() + RECHECK + RECHECK_PER_FILE * queue.len() as u32);
        queue.add(path, QueuedFile { due, waits_for_card: true, ..waiting });
    }
}
