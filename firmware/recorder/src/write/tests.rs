//! Records a lone rover, mistreats its files, and reads them back.

use std::fs;
use std::mem;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;

use caravan_core::wire::Hello;
use caravan_core::{BootId, RoverId, Settings, Start};
use caravan_policy::forecast::Model;
use caravan_policy::readings::ImuSample;
use caravan_policy::select::Policy;
use mcap::records::op;

use super::repair::frame;
use super::sink::{MAX_QUEUED, PAUSE};
use super::*;
use crate::{Ending, OpenError, Reader};

fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(seconds)
}

fn sink(recorder: &mut Recorder) -> &mut LogSink {
    recorder.whole.as_mut().unwrap()
}

fn start(folder: &Path, id: u64, name: &str, date: u64) -> (Rover, Recorder) {
    let hello = Hello {
        rover: RoverId(id),
        boot: BootId(date),
        name: name.into(),
        broadcasts: true,
        group: None,
    };
    let start = Start { hello, settings: Settings::default(), heads: vec![], learned: None };
    let rover = Rover::new(Time::ZERO, start);
    let options = Options { folder: folder.to_owned(), limit: Options::MIN_LIMIT };
    let date = SystemTime::UNIX_EPOCH + Duration::from_secs(date);
    let recorder = Recorder::start(options, &rover, date).unwrap();
    (rover, recorder)
}

fn record(folder: &Path, id: u64, name: &str, date: u64, seconds: u64) {
    let (mut rover, mut recorder) = start(folder, id, name, date);
    for second in 0..seconds {
        recorder.handle(&mut rover, at(second), Event::Timer);
        recorder.record_report(&rover, at(second), &Report::GpsBytes(vec![b'$'; 100]));
    }
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()).collect();
    files.sort();
    files
}

fn read(path: &Path) -> Result<(Vec<(Time, Record)>, Ending), OpenError> {
    let mut reader = Reader::open(path)?;
    Ok((reader.by_ref().collect(), reader.ending().unwrap()))
}

fn wait_until(mut is_so: impl FnMut() -> bool) {
    for _ in 0..3000 {
        if is_so() {
            return;
        }
        thread::sleep(Duration::from_millis(20));
    }
    panic!("it never came about");
}

#[test]
fn readings_come_back_at_their_times() {
    let folder = tempfile::tempdir().unwrap();
    let (rover, mut recorder) = start(folder.path(), 1, "a: b", 1_800_000_000);
    let sample = ImuSample { accel: [0.0, 0.5, 9.81], gyro: [0.0, 0.0, -0.25] };
    recorder.record_report(&rover, at(3), &Report::Imu(sample));
    drop(recorder);

    let (records, ending) = read(&folder.path().join("a__b-0000000000000001-000001.mcap")).unwrap();
    let imu = crate::format::Imu { accel: [0.0, 0.5, 9.81], gyro: [0.0, 0.0, -0.25] };
    assert_eq!(
        records,
        [(at(3), Record::Snapshot(to_postcard(&rover))), (at(3), Record::Imu(imu))]
    );
    assert_eq!(ending, Ending::Closed);
}

#[test]
fn an_excerpt_starts_from_the_policy_of_its_moment_and_leaves_the_whole_log_whole() {
    let [whole, part] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let (mut rover, mut recorder) = start(whole.path(), 1, "a", 0);
    recorder.handle(&mut rover, at(0), Event::Policy(Policy::Badp, Model::Badp));
    recorder.begin_excerpt(Options { folder: part.path().into(), limit: 1 << 20 }).unwrap();
    recorder.handle(&mut rover, at(1), Event::Timer);
    drop(recorder.end_excerpt());
    recorder.handle(&mut rover, at(2), Event::Timer);
    drop(recorder);

    let summary = |folder: &Path| {
        let reader = Reader::open(&files(folder)[0]).unwrap();
        let policy = reader.run().policy.clone();
        (policy, reader.filter(|(_, record)| matches!(record, Record::Step(_))).count())
    };
    assert_eq!(summary(whole.path()), ("caravan".into(), 3));
    assert_eq!(summary(part.path()), ("badp".into(), 1));
}

#[test]
fn the_limit_holds_across_restarts_renames_and_clocks_and_spares_other_files() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("notes.mcap"), "mine").unwrap();
    record(folder.path(), 2, "other", 5, 10);
    let others = files(folder.path());
    for (name, date) in [("z", 1_800_000_000), ("y", 1), ("x", 0)] {
        record(folder.path(), 1, name, date, 2000);
    }

    let (kept, own): (Vec<_>, Vec<_>) =
        files(folder.path()).into_iter().partition(|it| others.contains(it));
    assert_eq!(kept, others);
    let size: u64 = own.iter().map(|path| path.metadata().unwrap().len()).sum();
    assert!((Options::MIN_LIMIT * 3 / 4..=Options::MIN_LIMIT).contains(&size), "{size}");
    let mut runs: Vec<_> =
        own.iter().map(|path| Reader::open(path).unwrap().run().clone()).collect();
    runs.sort_by_key(|run| run.number);
    assert!(runs.windows(2).all(|pair| pair[0].number + 1 == pair[1].number));
    assert_eq!((&*runs[0].name, &*runs[runs.len() - 1].name), ("y", "x"));
    assert!(own.iter().all(|path| matches!(read(path).unwrap().0[0].1, Record::Snapshot(_))));
}

#[test]
fn a_file_cut_anywhere_gives_all_that_came_before_and_a_flipped_bit_gives_nothing_false() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), 1, "a", 0, 8);
    let path = &files(folder.path())[0];
    let (bytes, (all, _)) = (fs::read(path).unwrap(), read(path).unwrap());

    let mut counts = Vec::new();
    for len in (1..bytes.len()).step_by(7) {
        fs::write(path, &bytes[..len]).unwrap();
        match read(path) {
            Ok((records, Ending::Cut { .. } | Ending::Unclosed)) if all.starts_with(&records) => {
                counts.push(records.len())
            }
            Err(OpenError::CutShort) if counts.is_empty() => {}
            other => panic!("cut at {len}: {other:?}"),
        }
        let mut flipped = bytes.clone();
        flipped[len] ^= 1 << (len % 8);
        fs::write(path, flipped).unwrap();
        if let Ok((records, ending)) = read(path) {
            let is_noticed = matches!(ending, Ending::Damaged { .. }) && all.starts_with(&records);
            assert!(is_noticed || records == all, "flipped at {len}: {ending:?}");
        }
    }
    counts.dedup();
    assert_eq!(counts, Vec::from_iter(0..=all.len()));
}

#[test]
fn the_next_start_repairs_a_torn_file_and_removes_an_empty_one() {
    for tail in [&[][..], &[6, 200, 0, 0], &[0; 5000]] {
        let (folder, card) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let (mut rover, mut recorder) = start(folder.path(), 1, "a", 0);
        recorder.handle(&mut rover, at(0), Event::Timer);
        let is_written = |path: &PathBuf| read(path).is_ok_and(|it| it.1 == Ending::Unclosed);
        wait_until(|| files(folder.path()).iter().any(is_written));
        let live = &files(folder.path())[0];
        let (torn, records) = (card.path().join(live.file_name().unwrap()), read(live).unwrap().0);
        fs::write(&torn, [&fs::read(live).unwrap(), tail].concat()).unwrap();

        record(card.path(), 1, "a", 0, 1);
        assert_eq!(read(&torn).unwrap(), (records.clone(), Ending::Mended));
        let strictly = mcap::MessageStream::new(&fs::read(&torn).unwrap())
            .unwrap()
            .map(Result::unwrap)
            .count();
        assert_eq!(strictly, records.len() + 1);

        let empty = files(card.path()).pop().unwrap();
        fs::write(&empty, tail.iter().map(|_| 0).collect::<Vec<u8>>()).unwrap();
        record(card.path(), 1, "a", 0, 1);
        assert!(!empty.exists());

        // A clone must keep its hands off a file that is still being written.
        record(folder.path(), 1, "a", 0, 1);
        assert!(is_written(live));
    }
}

#[test]
fn a_folder_that_refuses_is_a_problem_until_it_takes_files_again() {
    let card = tempfile::tempdir().unwrap();
    let folder = card.path().join("logs");
    fs::write(&folder, "in the way").unwrap();
    let (mut rover, mut recorder) = start(&folder, 1, "a", 0);
    let mut seconds = 0..;
    let mut tick = |recorder: &mut Recorder| {
        assert!(!recorder.handle(&mut rover, at(seconds.next().unwrap()), Event::Timer).is_empty());
        recorder.problem()
    };
    wait_until(|| tick(&mut recorder).is_some_and(|it| it.contains("logs\": File exists")));
    fs::remove_file(&folder).unwrap();
    wait_until(|| tick(&mut recorder).is_none());
    drop(recorder);
    assert!(
        matches!(read(&files(&folder)[0]).unwrap().0[0], (time, Record::Snapshot(_)) if time > at(4))
    );
}

#[test]
fn a_card_that_stops_answering_costs_bounded_memory_and_a_new_file() {
    let folder = tempfile::tempdir().unwrap();
    let (rover, mut recorder) = start(folder.path(), 1, "a", 0);
    let (stuck, queue) = mpsc::channel();
    let writer = mem::replace(&mut sink(&mut recorder).commands, stuck);
    for _ in 0..20_000 {
        recorder.record_report(&rover, at(0), &Report::GpsBytes(vec![0; 1000]));
    }
    assert!(sink(&mut recorder).status.queued.load(Relaxed) < MAX_QUEUED + 10_000);
    assert!(recorder.problem().unwrap().contains("too slow"));

    queue.try_iter().for_each(|command| writer.send(command).unwrap());
    sink(&mut recorder).commands = writer;
    wait_until(|| sink(&mut recorder).status.queued.load(Relaxed) == 0);
    recorder.record_report(&rover, Time::ZERO + PAUSE, &Report::GpsBytes(vec![1]));
    wait_until(|| recorder.problem().is_none());
    drop(recorder);
    let (records, _) = read(&files(folder.path()).pop().unwrap()).unwrap();
    assert!(
        matches!(&records[..], [(_, Record::Snapshot(_)), (_, Record::GpsBytes(it))] if it == &[1])
    );
}

/// A log as a later release might write it, without its end. It has two battery readings, and around
/// them a topic, fields and MCAP records that this release doesn't know.
fn later_log(run: &Run) -> Vec<u8> {
    let text = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
    let channel = |id: u8, topic| {
        frame(op::CHANNEL, &[&[id, 0, 0, 0], &*text(topic), &text("json"), &[0; 4]].concat())
    };
    let message = |id: u8, sequence: u8, data: &str| {
        let header = [&[id, 0, sequence, 0, 0, 0][..], &[0; 16]].concat();
        frame(op::MESSAGE, &[&header, data.as_bytes()].concat())
    };
    let chunk = |records: &[Vec<u8>]| {
        let records = records.concat();
        let (len, crc) = ((records.len() as u64).to_le_bytes(), crc32fast::hash(&records));
        let header = [&[0; 16][..], &len, &crc.to_le_bytes(), &text(""), &len].concat();
        frame(op::CHUNK, &[header, records].concat())
    };
    let mut run = serde_json::to_value(run).unwrap();
    run["mission"] = "survey".into();
    let unknown = frame(0x80, b"a later kind of record");
    [
        mcap::MAGIC.to_vec(),
        frame(op::HEADER, &[text(""), text("caravan")].concat()),
        unknown.clone(),
        chunk(&[channel(1, "/run"), message(1, 0, &run.to_string()), channel(2, "/battery")]),
        chunk(&[message(2, 0, r#"{"charge":0.5,"cells":[3.7,3.8]}"#), unknown.clone()]),
        frame(0x10, &[0; 40]),
        chunk(&[channel(3, "/lidar"), message(3, 0, "{}"), message(2, 1, r#"{"charge":0.25}"#)]),
        unknown,
    ]
    .concat()
}

#[test]
fn what_a_later_release_adds_is_not_damage_and_survives_a_repair() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), 1, "a", 0, 1);
    let path = &files(folder.path())[0];
    let log = later_log(Reader::open(path).unwrap().run());
    let reading = |charge| (at(0), Record::Battery(crate::format::Battery { charge, volts: None }));
    let assert_whole = |ending| {
        let mut reader = Reader::open(path).unwrap();
        assert_eq!(Vec::from_iter(&mut reader), [reading(0.5), reading(0.25)]);
        assert_eq!((reader.ending(), reader.skipped()), (Some(ending), 0));
    };

    let end =
        [frame(op::DATA_END, &crc32fast::hash(&log).to_le_bytes()), frame(op::FOOTER, &[0; 20])];
    fs::write(path, [&log, &end.concat(), mcap::MAGIC].concat()).unwrap();
    assert_whole(Ending::Closed);

    fs::write(path, [&log[..], &[op::CHUNK, 200, 0]].concat()).unwrap();
    assert_whole(Ending::Cut { at: log.len() as u64 + 3 });
    record(folder.path(), 1, "a", 0, 1);
    assert_whole(Ending::Mended);
    assert!(fs::read(path).unwrap().starts_with(&log));

    // A chunk whose opcode is damaged must not pass for a later kind of record.
    let second_reading =
        log.windows(9).position(|it| it == &frame(0x10, &[0; 40])[..9]).unwrap() + 49;
    let mut flipped = log.clone();
    flipped[second_reading] |= 0x80;
    fs::write(path, flipped).unwrap();
    let damaged = Ending::Damaged { at: second_reading as u64 };
    assert_eq!(read(path).unwrap(), (vec![reading(0.5)], damaged));
}
