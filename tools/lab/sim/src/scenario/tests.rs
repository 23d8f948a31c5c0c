use super::*;

fn open(bytes: impl AsRef<[u8]>) -> Result<ScenarioBuilder, ScenarioError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    ScenarioBuilder::open(file.path())
}

#[test]
fn every_built_in_scenario_prints_as_a_file_that_reads_back_the_same() {
    for name in ScenarioBuilder::built_in_names().split(", ") {
        let builder = ScenarioBuilder::open(Path::new(name)).unwrap();
        let again = open(builder.to_string()).unwrap();
        assert_eq!(
            format!("{:?}", again.finish().unwrap()),
            format!("{:?}", builder.finish().unwrap())
        );
    }
}

#[test]
fn encoding_and_spelling_make_no_difference() {
    let text = "\u{feff}Group-Radius =\u{a0}20.0\r\nMOBILITY = 'Survey'\r\nchunk = ' 2 mib'\r\n";
    let utf16 = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    let scenario = open(utf16).unwrap().finish().unwrap();
    assert!(matches!(scenario.mobility, Mobility::Survey));
    assert_eq!((scenario.group_radius, scenario.file_size), (Metres(20.0), 6 << 20));
}

#[test]
fn each_mistake_is_named() {
    for (text, expected) in [
        ("rovres = 5", r#"unknown key "rovres"; did you mean "rovers"?"#),
        ("[radio]\nrange = 5", r#"unknown key "radio"; the keys are rovers, mobility"#),
        ("speed = 1\nchunk = 4MiB", "line 2"),
        ("speed = 1\nSpeed = 2", "`speed` is set twice"),
        ("speed = [1, 2]", "`speed` must be text or a number"),
        ("# to do", "it sets no key"),
        ("speed = nan", "use a plain number from 0 to 100"),
        ("rovers = 1000000000", "use a whole number from 2 to 2000"),
        ("chunk = '1TB'", r#"use a size from "4.0 KiB" to "64.0 MiB""#),
        ("code = '3'", "a code is DATA+PARITY"),
        ("file_size = '900GB'", "rovers × the shards of all files is"),
        ("rovers = 2000\nrange = 1000", "rovers × rovers in range of each is 4000000"),
        ("tracks = 'no such.csv'", "no such.csv: cannot be read"),
    ] {
        let message = open(text).and_then(|builder| builder.finish()).unwrap_err().to_string();
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn long_tracks_of_a_large_fleet_are_cut_to_a_quick_run() {
    let folder = tempfile::tempdir().unwrap();
    let rows = (0..100).flat_map(|it| [0, 86_400].map(|time| format!("{time},r{it},1,1\n")));
    let csv = format!("time,rover,lat,lon\n{}", String::from_iter(rows));
    std::fs::write(folder.path().join("day.csv"), csv).unwrap();
    std::fs::write(folder.path().join("day.toml"), "tracks = 'day.csv'").unwrap();
    let scenario =
        ScenarioBuilder::open(&folder.path().join("day.toml")).unwrap().finish().unwrap();
    assert_eq!((scenario.rovers, scenario.seconds(), scenario.seeds), (100, 150, 1));
}

#[test]
fn a_path_written_on_windows_is_followed_or_explained() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("logs")).unwrap();
    let csv = "time,rover,lat,lon\r\n0,a,1,1\r\n0,b,1,1\r\n";
    std::fs::write(folder.path().join("logs/day.csv"), csv).unwrap();
    std::fs::write(folder.path().join("day.toml"), r"tracks = 'logs\day.csv'").unwrap();
    assert_eq!(
        ScenarioBuilder::open(&folder.path().join("day.toml")).unwrap().finish().unwrap().rovers,
        2
    );
    let message = open(r#"tracks = "logs\day.csv""#).unwrap_err().to_string();
    assert!(message.contains("in 'single quotes'"), "{message}");
}

#[test]
fn short_tracks_get_few_files_time_to_finish_and_many_seeds() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "time,rover,lat,lon\n0,a,1,1\n0,b,1,1\n40,a,1,1\n40,b,1,1").unwrap();
    let mut builder = ScenarioBuilder::default();
    builder.set("tracks", file.path().to_str().unwrap()).unwrap();
    let scenario = builder.finish().unwrap();
    assert_eq!((scenario.seconds(), scenario.storing()), (120, 20.0..60.0));
    assert_eq!((scenario.files, scenario.seeds), (4, 50));
}
