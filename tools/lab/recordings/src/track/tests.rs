use std::fmt::Write;

use caravan_policy::geo::{EastNorth, LatLon};
use clap::Parser;

use super::{Args, run};

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    args: Args,
}

/// What the command prints for these files, or its error.
fn track_with(file: impl AsRef<[u8]>, imu: Option<&str>, options: &str) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    let save = |name: &str, bytes: &[u8]| {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name).display().to_string()
    };
    let mut words = vec!["track".to_owned(), save("fixes", file.as_ref())];
    words.extend(imu.map(|imu| format!("--imu={}", save("imu", imu.as_bytes()))));
    words.extend(options.split_whitespace().map(str::to_owned));
    let args = Command::try_parse_from(words).map_err(|error| error.to_string())?.args;
    let mut out = Vec::new();
    run(&args, &mut out).map_err(|error| error.to_string())?;
    Ok(String::from_utf8(out).unwrap())
}

fn track(file: impl AsRef<[u8]>, options: &str) -> String {
    track_with(file, None, options).unwrap()
}

#[track_caller]
fn assert_refused(result: Result<String, String>, words: &str) {
    let message = result.unwrap_err();
    assert!(message.contains(words), "{message}");
}

fn times(output: &str) -> Vec<&str> {
    output.lines().skip(1).map(|row| row.split(',').next().unwrap()).collect()
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn nmea(sentences: &[&str]) -> String {
    let line = |body: &&str| format!("${body}*{:02X}\n", body.bytes().fold(0, |sum, b| sum ^ b));
    sentences.iter().map(line).collect()
}

const HEADER: &str = "time,lat,lon,speed,course\n";
const CSV: &str = "time,lat,lon,speed,course
2025-03-01T12:00:00.000Z,47.5,-8.25,0,90
2025-03-01T12:00:01.500Z,47.50001,-8.25,,
";
const RMC: [&str; 2] = [
    "GNRMC,120000.00,A,4730.0000,N,00815.0000,W,0.0,90.0,010325,,,A",
    "GNRMC,120001.50,A,4730.0006,N,00815.0000,W,,,010325,,,A",
];
const GPX: &str = r#"<?xml version="1.0"?>
<gpx version="1.0"><time>2020-01-01T00:00:00Z</time><wpt lat="1" lon="2"/>
<trk><name>Tom & Jerry</name><trkseg>
<trkpt lat="47.5" lon="-8.25"><time>2025-03-01T13:00:00+01:00</time><course>90</course><speed>0</speed></trkpt>
</trkseg><trkseg><trkpt lat="3" lon="4"><fix>none</fix></trkpt>
<trkpt lon='-8.25' lat='47.50001'><time> 2025-03-01T12:00:01.5Z </time><speed>-1</speed></trkpt>
</trkseg></trk></gpx>"#;

#[test]
fn every_format_gives_the_same_rows_however_it_was_saved() {
    for clean in [CSV, GPX, &nmea(&RMC)] {
        assert_eq!(track(clean, ""), CSV);
        assert_eq!(track(utf16(clean), ""), CSV);
        assert_eq!(track(format!("\u{feff}{}", clean.replace('\n', "\r\n")), ""), CSV);
        assert_eq!(track(clean.replace('\n', "\r"), ""), CSV);
    }
    let german = "Fahrt 1\nLatitude;Longitude;Time;Speed;Course\n47,5;-8,25;01.03.2025 12:00:00;0;90\n\
                  ;;;;\n0;0;01.03.2025 12:00:01;;\n47,50001;-8,25;01.03.2025 12:00:01,5;;\n";
    assert_eq!(track(german, ""), CSV);
}

#[test]
fn nmea_survives_a_spreadsheet_s_quotes_separators_and_padding() {
    let saved = |change: fn(&str) -> String| {
        nmea(&RMC).lines().map(change).collect::<Vec<_>>().join("\r\n")
    };
    assert_eq!(track(saved(|line| format!("\"{line}\"")), ""), CSV);
    assert_eq!(track(saved(|line| format!("\"{}\"", line.replace(',', "\",\""))), ""), CSV);
    assert_eq!(track(saved(|line| line.replace(',', ";") + ";;;"), ""), CSV);
    assert_eq!(track(utf16(&saved(|line| line.replace(',', "\t"))), ""), CSV);
}

#[test]
fn a_log_may_start_with_noise_or_have_no_lock() {
    let noise: Vec<u8> = (0..=255).cycle().take(200_000).collect();
    assert_eq!(track([&noise, nmea(&RMC).as_bytes()].concat(), ""), CSV);
    assert_refused(track_with(noise, None, ""), "not NMEA, UBX, GPX or CSV");
    let searching = nmea(&["GPRMC,120000.00,V,,,,,,,010325,,,N"]);
    assert_eq!(track(&searching, ""), HEADER);
    assert_eq!(track(&searching, "--every 1"), HEADER);
    assert_eq!(track(&searching, "--json"), "[\n]\n");
}

#[test]
fn gpx_may_be_cut_off_lack_times_or_use_extensions() {
    let first_row: String = CSV.split_inclusive('\n').take(2).collect();
    for cut in ["<trkpt lon=", "<trkpt lon='-8.25' lat='47.50001'><time> 2025"] {
        assert_eq!(track(&GPX[..GPX.find(cut).unwrap() + cut.len()], ""), first_row);
    }
    let timeless = r#"<gpx><trkpt lat="1" lon="2"><extensions><x:speed>3</x:speed></extensions></trkpt></gpx>"#;
    let rows = format!("{HEADER},1,2,3,\n");
    assert_eq!(track(timeless, ""), rows);
    assert_eq!(track(&rows, ""), rows);
    assert_refused(track_with(timeless, None, "--every 1"), "no point has a time");
}

#[test]
fn bad_files_are_refused_by_line_and_cause() {
    let entity = r#"<!DOCTYPE gpx [<!ENTITY t "2025-03-01T12:00:00Z">]><gpx><trkpt lat="1" lon="2"><time>&t;</time>"#;
    for (file, words) in [
        (GPX.replace("\"47.5\"", "\"147.5\""), "line 4: lat \"147.5\" is no latitude"),
        (GPX.replace("</trk>", "</rte>"), "line 7: the XML is broken"),
        (entity.to_owned(), "time \"&t;\" is not a time"),
        (format!("<gpx>{}", "<a>".repeat(100)), "nested over 64"),
        (format!("<gpx>{}", "a".repeat(2 << 20)), "bytes long"),
        ("<?xml version=\"1.0\"?><kml/>".to_owned(), "export the track as GPX"),
        (CSV.replace(",0,90", ",-3,90"), "line 2, column speed"),
        ("time,rover,lat,lon\n1,a,1,2\n1,b,1,2\n".to_owned(), "second rover"),
        ("Dear diary\n".to_owned(), "no NMEA, UBX or GPX was found"),
    ] {
        assert_refused(track_with(file, None, ""), words);
    }
}

#[test]
fn json_has_nulls_for_unknowns_and_the_estimate_s_uncertainty() {
    let parse = |options| serde_json::from_str::<serde_json::Value>(&track(CSV, options)).unwrap();
    let second = serde_json::json!({
        "time": "2025-03-01T12:00:01.500Z", "lat": 47.50001, "lon": -8.25, "speed": null, "course": null
    });
    assert_eq!(parse("--json")[1], second);
    let sigma = |row: usize| parse("--json --every 1")[row]["place_sigma"].as_f64().unwrap();
    assert!(sigma(0) < sigma(1));
}

#[test]
fn estimates_run_over_midnight_and_take_a_date_once_there_is_one() {
    let rows =
        |times: &[&str]| times.iter().fold(HEADER.to_owned(), |csv, time| csv + time + ",1,2,0,\n");
    let undated = track(rows(&["23:59:59", "00:00:01"]), "--every 1");
    assert_eq!(times(&undated), ["23:59:59.000", "00:00:00.000", "00:00:01.000"]);
    assert_eq!(track(rows(&["00:00:01", "23:59:59", "23:59:59"]), "--every 1"), undated);
    let dated_late = track(rows(&["23:59:59", "2025-03-02T00:00:00Z", "00:00:01"]), "--every 1");
    assert_eq!(
        times(&dated_late),
        ["23:59:59.000", "2025-03-02T00:00:00.000Z", "2025-03-02T00:00:01.000Z"]
    );
}

#[test]
fn absurd_row_counts_are_refused() {
    let wrong_year = CSV.replacen("2025", "2005", 1);
    assert_refused(track_with(wrong_year, None, "--every 1"), "over 10000000 rows");
    for every in ["0", "-1", "NaN", "1e-9", "1e30"] {
        assert_refused(track_with(CSV, None, &format!("--every {every}")), "from 0.001 to 86400");
    }
    let imu = imu_rows(START) + "4000000000,0,0,9.8,0,0,0\n";
    assert_refused(track_with(fix_rows(60), Some(&imu), ""), "over 10000000 rows");
}

/// 2025-03-01T12:00:00Z. From then on a rover drives at 5 m/s, weaving 1 rad either side of north.
const START: f64 = 1_740_830_400.0;
const WEAVE: f64 = 0.3;

fn course(seconds: f64) -> f64 {
    (WEAVE * seconds).sin().to_degrees()
}

fn place(seconds: u32) -> LatLon {
    let step = |tick| EastNorth::from_course(0.05, course((f64::from(tick) + 0.5) / 100.0));
    (0..seconds * 100).map(step).fold(LatLon { lat: 47.0, lon: 8.0 }, LatLon::moved_by)
}

fn fix_rows(last: u32) -> String {
    (0..=last).fold(HEADER.to_owned(), |mut csv, second| {
        let (LatLon { lat, lon }, second) = (place(second), f64::from(second));
        writeln!(csv, "{},{lat},{lon},5,{}", START + second, course(second)).unwrap();
        csv
    })
}

fn imu_rows(start: f64) -> String {
    (0..=70 * 20).fold("time,ax,ay,az,gx,gy,gz\n".to_owned(), |mut csv, tick| {
        let seconds = f64::from(tick) / 20.0;
        let turn = -WEAVE * (WEAVE * seconds).cos();
        writeln!(csv, "{},0,{},9.81,0,0,{turn}", start + seconds, 5.0 * turn).unwrap();
        csv
    })
}

#[test]
fn the_imu_carries_the_track_past_the_last_fix() {
    let output = track_with(fix_rows(60), Some(&imu_rows(START)), "").unwrap();
    assert_eq!(times(&output).len(), 71);
    let last: Vec<&str> = output.lines().last().unwrap().split(',').collect();
    assert_eq!(last[0], "2025-03-01T12:01:10.000Z");
    let end = LatLon { lat: last[1].parse().unwrap(), lon: last[2].parse().unwrap() };
    assert!(end.offset_to(place(70)).length() < 2.0, "{last:?}");
}

#[test]
fn no_row_depends_on_anything_later() {
    let imu = imu_rows(START);
    let whole = track_with(fix_rows(60), Some(&imu), "--every 0.25").unwrap();
    let early_imu: String = imu.split_inclusive('\n').take(2 + 30 * 20 + 10).collect();
    let early = track_with(fix_rows(30), Some(&early_imu), "--every 0.25").unwrap();
    assert_eq!(times(&early).last(), Some(&"2025-03-01T12:00:30.500Z"));
    assert!(whole.starts_with(&early));
}

#[test]
fn imu_rows_may_be_unordered_or_incomplete_and_fixes_undated() {
    let (fixes, imu) = (track(fix_rows(60), ""), imu_rows(START));
    let clean = track_with(&fixes, Some(&imu), "").unwrap();
    let mut rows: Vec<&str> = imu.lines().collect();
    rows[1..].reverse();
    rows.insert(9, "1740830430.01,0,,NaN");
    assert_eq!(track_with(&fixes, Some(&rows.join("\n")), "").unwrap(), clean);
    let undate = |text: &str| text.replace("2025-03-01T", "").replace('Z', "");
    assert_eq!(track_with(undate(&fixes), Some(&imu), "").unwrap(), undate(&clean));
}

#[test]
fn an_imu_file_that_cannot_be_right_is_refused() {
    let header = "time,ax,ay,az,gx,gy,gz\n";
    let long: String =
        (0..11_000).map(|i| format!("{},0,0,9.8,0,0,0\n", START + f64::from(i) / 1e3)).collect();
    for (imu, words) in [
        (imu_rows(0.0), "samples end at 1970-01-01T00:01:10.000Z"),
        (imu_rows(START + 3600.0), "samples start at 2025-03-01T13:00:00.000Z"),
        (format!("{header}{START},0,0,1,0,0,0\n"), "in m/s²"),
        (
            header.to_owned() + &format!("{START},0,0,9.8,0,0,0\n").repeat(9),
            "fractions of a second",
        ),
        (format!("{header}{long}{START},0,0,9.8,0,0,0\n"), "line 11002 is earlier"),
        (header.to_owned(), "no IMU samples"),
    ] {
        assert_refused(track_with(fix_rows(60), Some(&imu), ""), words);
    }
}
