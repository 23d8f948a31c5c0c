//! What a replay makes of files that are rotated, cut, damaged, altered or from another release.

use caravan_core::{Action, Event};
use caravan_recorder::format::CORE;

use super::*;

/// Writes the log again with sound checksums, passing each message's topic and data to `edit`.
fn rewrite(path: &Path, mut edit: impl FnMut(&str, &mut Vec<u8>)) {
    let bytes = fs::read(path).unwrap();
    let options = mcap::WriteOptions::new().library("caravan");
    let mut writer = options.create(fs::File::create(path).unwrap()).unwrap();
    for mut message in mcap::MessageStream::new(&bytes).unwrap().map(Result::unwrap) {
        edit(&message.channel.topic, message.data.to_mut());
        writer.write(&message).unwrap();
    }
}

fn replace(data: &mut Vec<u8>, old: &str, new: &str) {
    *data = str::from_utf8(data).unwrap().replace(old, new).into();
}

fn warning(found: &Value) -> &str {
    found["logs"][0]["warnings"][0].as_str().unwrap()
}

#[test]
fn every_rotated_file_replays_alone() {
    let folder = tempfile::tempdir().unwrap();
    field::record(folder.path(), Options::MIN_LIMIT);
    let (files, mut placements) = (files_of_a(folder.path()), 0);
    assert!(files.len() > 1);
    for file in files {
        let found = json(&file, &["--explain", "all"]);
        assert_eq!(found["confirmed"], true);
        let names = list(&found["explained"]).iter().flat_map(|it| list(&it["candidates"]));
        assert!(names.into_iter().all(|it| it["name"] != it["rover"]));
        placements += found["placements"].as_u64().unwrap();
    }
    assert_eq!(json(recorded().path(), &[])["placements"], placements);
}

#[test]
fn a_log_cut_in_a_record_replays_up_to_the_cut_and_says_so() {
    let folder = recorded();
    let path = &files_of_a(folder.path())[0];
    let (bytes, whole) = (fs::read(path).unwrap(), json(path, &[]));
    let cut = bytes.windows(6).rposition(|it| it == b"50.bag").unwrap();
    fs::write(path, &bytes[..cut]).unwrap();

    let found = json(path, &[]);
    assert_eq!(
        (&found["confirmed"], &found["logs"][0]["to_seconds"]),
        (&true.into(), &50.0.into())
    );
    assert!(warning(&found).contains(&format!("in the middle of a record, at byte {cut}")));
    assert!(
        (1..whole["placements"].as_u64().unwrap()).contains(&found["placements"].as_u64().unwrap())
    );
}

#[test]
fn each_bad_file_is_named_and_the_rest_go_on() {
    let folder = recorded();
    let (path, write) = (&files_of_a(folder.path())[0], |name, bytes: &[u8]| {
        fs::write(folder.path().join(name), bytes).unwrap()
    });
    let mut bytes = fs::read(path).unwrap();
    write("empty.mcap", b"");
    write("stub.mcap", &bytes[..60]);
    write("text.mcap", b"time,lat,lon\n");
    write("._hidden.mcap", b"a Mac's");
    write("later.mcap", &bytes);
    rewrite(&folder.path().join("later.mcap"), |topic, data| {
        if topic == "/run" {
            *data = br#"{"format":2}"#.into();
        }
    });
    drop(mcap::Writer::new(fs::File::create(folder.path().join("ros.mcap")).unwrap()));
    let late = bytes.windows(7).rposition(|it| it == b"100.bag").unwrap();
    bytes[late] ^= 1;
    fs::write(path, bytes).unwrap();

    let found = json(folder.path(), &[]);
    let expected = [
        "empty.mcap is empty",
        "later.mcap is in format 2",
        "ros.mcap is an MCAP file that",
        "stub.mcap was cut off",
        "text.mcap is not a flight log",
    ];
    assert_eq!(list(&found["unreadable"]).len(), expected.len());
    for (file, expected) in list(&found["unreadable"]).iter().zip(expected) {
        assert!(file["message"].as_str().unwrap().contains(expected), "{file}");
    }
    let (good, bad): (Vec<_>, Vec<_>) =
        list(&found["logs"]).iter().partition(|it| it["confirmed"] == true);
    assert_eq!((good.len(), &bad[0]["ending"]["kind"]), (6, &"damaged".into()));
    assert!(bad[0]["confirmed_steps"].as_u64().unwrap() > 0);
}

#[test]
fn one_changed_decision_is_found_and_shown() {
    let folder = recorded();
    let path = &files_of_a(folder.path())[0];
    let (mut steps, mut changed) = (0, None);
    rewrite(path, |topic, data| {
        if topic == "/core/step" && changed.is_none() {
            steps += 1;
            let (event, mut actions): (Event, Vec<Action>) = postcard::from_bytes(data).unwrap();
            if let Some(Action::Copy(transfer)) =
                actions.iter_mut().find(|it| matches!(it, Action::Copy(_)))
            {
                (transfer.len, changed) = (12_345, Some(steps));
            }
            *data = postcard::to_stdvec(&(event, actions)).unwrap();
        }
    });
    let (printed, outcome) = text(path, &[]);
    assert!(matches!(outcome, Err(ReplayError::Unconfirmed(1, 1))));
    let line = |start| printed.lines().find(|line| line.starts_with(start)).unwrap();
    assert!(
        line("The first difference").ends_with(&format!("step {}, 20.000 s:", changed.unwrap()))
    );
    assert!(
        line("  recorded").contains("len: 12345") && line("  replayed").contains("len: 3000000")
    );
}

#[test]
fn another_cores_log_is_confirmed_if_it_agrees_and_explained_even_if_it_cannot_be_decoded() {
    let folder = recorded();
    let path = &files_of_a(folder.path())[0];
    let explained = json(path, &["--explain", "all"])["explained"].take();
    rewrite(path, |topic, data| match topic {
        "/run" => replace(data, CORE, "0123"),
        "/placement" => replace(data, r#""code""#, r#""new_field":1,"code""#),
        _ => {}
    });
    let found = json(path, &[]);
    assert_eq!(
        (&found["confirmed"], &found["logs"][0]["same_core"]),
        (&true.into(), &false.into())
    );

    rewrite(path, |topic, data| data.extend(topic.starts_with("/core/").then_some(7)));
    let found = json(path, &["--explain", "all", "--policy", "badp"]);
    assert!(warning(&found).contains("not confirmed from step 1 on: another core recorded it"));
    assert_eq!((&found["explained"], &found["comparison"]["compared"]), (&explained, &0.into()));
}

/// Never record this file again: it stands for the logs that users already have.
#[test]
fn a_log_in_format_1_is_still_explained() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/logs/format-1.mcap");
    let found = json(&path, &["--explain", "scan.bag"]);
    let (printed, _) = text(&path, &["--explain", "1"]);
    assert!(printed.contains("Placement 1, by r1 at 1.6 s: stripe 1 of scan.bag"), "{printed}");
    let candidates = list(&found["explained"][0]["candidates"]);
    let names: Vec<_> = candidates.iter().map(|it| it["name"].as_str().unwrap()).collect();
    assert_eq!(names, ["r2", "r5", "r3", "r6", "r4"]);
    assert_eq!(candidates[0]["outcome"]["stored"], true);
    assert_eq!(candidates[0]["measured_mbps"].as_f64().unwrap().round(), 150.0);
    let warnings = found["logs"][0]["warnings"].to_string();
    assert!(!warnings.contains("wrong shape"), "{warnings}");
}
