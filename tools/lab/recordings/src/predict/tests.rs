use std::path::Path;

use clap::Parser;
use serde_json::Value;

use super::*;

const HEADER: &str = "time,link,x,y,vx,vy,peer_x,peer_y,peer_vx,peer_vy,mbps\n";

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    args: Args,
}

fn predict_file(path: &Path, options: &str) -> Result<String, String> {
    let words = ["predict", path.to_str().unwrap()].into_iter().chain(options.split(' '));
    let command = Command::try_parse_from(words).map_err(|error| error.to_string())?;
    let mut out = Vec::new();
    run(&command.args, &mut out).map_err(|error| error.to_string())?;
    Ok(String::from_utf8(out).unwrap())
}

fn predict(content: &str, options: &str) -> Result<String, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    predict_file(file.path(), options)
}

fn json(output: Result<String, String>) -> Value {
    serde_json::from_str(&output.unwrap()).unwrap()
}

/// A rover that drives between 0 and 60 m from a station at `origin`, measured most of the time.
fn laps(seconds: i32, origin: f64) -> String {
    let row = |second: i32| {
        let (x, vx) = (3 * (20 - (second % 40 - 20).abs()), if second % 40 < 20 { 3 } else { -3 });
        let mbps = if second % 17 == 16 { String::new() } else { (70 - x).to_string() };
        format!(
            "{second},ap,{},{origin},{vx},0,{origin},{origin},0,0,{mbps}\n",
            origin + f64::from(x)
        )
    };
    (0..seconds).map(row).fold(HEADER.to_owned(), |text, row| text + &row)
}

#[test]
fn each_row_is_forecast_from_itself_and_earlier_rows() {
    let whole = predict(&laps(80, 0.0), "--horizon 3").unwrap();
    assert_eq!(whole.lines().count(), 81);
    assert!(whole.starts_with("time,link,predicted_mbps\n0,ap,"), "{whole}");
    assert!(whole.starts_with(&predict(&laps(40, 0.0), "--horizon 3").unwrap()));
    // At 70 s the rover is 30 m out and returning, so it will see 43, 46 and 49 Mbit/s.
    let said: f64 = whole.lines().nth(71).unwrap().rsplit(',').next().unwrap().parse().unwrap();
    assert!((said - 46.0).abs() < 2.0, "{said}");
}

#[test]
fn the_grids_origin_and_the_files_notation_make_no_difference() {
    let clean = predict(&laps(30, 0.0), "--horizon 3");
    let saved = laps(30, 5_400_000.5).replace(',', ";").replace('.', ",").replace('\n', "\r\n");
    assert_eq!(predict(&format!("\u{feff}Field day\r\n{saved}"), "--horizon 3"), clean);
}

#[test]
fn dates_missing_positions_and_links_in_turn_are_read() {
    let rows = "2025-07-25 10:00:05,a,,,,,,,,,8\n25.07.2025 10:00:00,b,1,2,,,0,0,,,2\n";
    assert_eq!(
        predict(&format!("{HEADER}{rows}"), "--horizon 3 --model average").unwrap(),
        "time,link,predicted_mbps\n2025-07-25T10:00:05Z,a,8\n2025-07-25T10:00:00Z,b,2\n"
    );
}

#[test]
fn labels_stay_text() {
    let rows = ["=1+1", "\"a,\"\"b\"\"\"", "\x1b[2J", "-7"].map(|it| format!("0,{it},,,,,,,,,1\n"));
    let trace = format!("{HEADER}{}", rows.concat());
    let csv = predict(&trace, "--horizon 1 --model average").unwrap();
    assert!(csv.ends_with("0,'=1+1,1\n0,\"a,\"\"b\"\"\",1\n0,\\u{1b}[2J,1\n0,-7,1\n"), "{csv}");
    assert_eq!(json(predict(&trace, "--horizon 1 --json"))[1]["link"], "a,\"b\"");
}

#[test]
fn the_range_and_the_shards_size_reach_the_forecast() {
    let trace = format!("{HEADER}0,a,40,0,2,0,0,0,0,0,8\n");
    let chance = |options| {
        json(predict(&trace, &format!("--horizon 3 --json {options}")))[0]["chance"]
            .as_f64()
            .unwrap()
    };
    assert!(chance("--shard-mib 16") > 0.9 && chance("--range 50 --shard-mib 1") > 0.9);
    assert!(chance("--range 50 --shard-mib 16") < 0.3);
}

#[test]
fn mistakes_are_named() {
    let fine = "5,a,0,0,0,0,0,0,0,0,1\n";
    for (rows, options, expected) in [
        (
            "4,a,0,0,0,0,0,0,0,0,1",
            "",
            "line 3, column time: \"4\" is earlier than the same link on line 2",
        ),
        ("6e12,a,0,0,0,0,0,0,0,0,1", "", "over 30 years"),
        ("6,a,0,0,0,0,0,0,0,0,-1", "", "column mbps: \"-1\" is not from 0"),
        ("6,a,0,0,0,0,1e30,0,0,0,1", "", "column peer_x: \"1e30\" is over"),
        ("", " --score", "nothing to score"),
        ("", " --model best", "caravan, badp, average"),
        ("", " --range -5", "a number of metres"),
    ] {
        let result = predict(&format!("{HEADER}{fine}{rows}"), &format!("--horizon 3{options}"));
        assert!(result.as_ref().is_err_and(|message| message.contains(expected)), "{result:?}");
    }
}

#[test]
fn the_score_is_what_arithmetic_gives() {
    // 1 MB/s until 3 s and then nothing. The last row lies beyond a gap, and settles no forecast.
    let row = |second| format!("{second},a,,,,,,,,,{}\n", if second <= 3 { 8 } else { 0 });
    let trace = (0..=10).chain([20]).map(row).fold(HEADER.to_owned(), |text, row| text + &row);
    let options = "--horizon 2 --model badp --shard-mib 1.5 --score";
    let score = &json(predict(&trace, &format!("{options} --json")))["models"][0];
    // Without positions badp repeats the last rate: 4 Mbit/s too high at 2 s, and 8 at 3 s.
    assert_eq!(score["forecasts"], 9);
    assert_eq!(score["rms_error_mbps"], row::rounded((80.0_f64 / 9.0).sqrt()));
    assert_eq!(score["bias_mbps"], 1.333333);
    // Shards sent at 0 and 1 s arrive, and those sent at 2 and 3 s don't.
    let text = predict(&trace, options).unwrap();
    assert!(text.contains("badp     0.8 to 1.0           4     1.00     0.50"), "{text}");
}

#[test]
#[ignore = "needs the recordings in CARAVAN_SHARED"]
fn on_real_links_ours_has_the_least_error_and_its_chances_hold() {
    let links = PathBuf::from(std::env::var_os("CARAVAN_SHARED").unwrap()).join("data/links");
    for name in ["indoor-1.csv", "indoor-2.csv", "indoor-3.csv", "outdoor.csv"] {
        for mib in [1, 4, 16] {
            let options = format!("--horizon 5 --shard-mib {mib} --score --json");
            let report = json(predict_file(&links.join(name), &options));
            let number = |value: &Value, key: &str| value[key].as_f64().unwrap();
            let [ours, badp, average] = [0, 1, 2].map(|index| &report["models"][index]);
            for other in [badp, average] {
                assert!(number(ours, "rms_error_mbps") < number(other, "rms_error_mbps"), "{name}");
                assert!(number(ours, "brier") < number(other, "brier") + 0.01, "{name}, {mib} MiB");
            }
            let (mut shards, mut off_by) = (0.0, 0.0);
            for band in ours["calibration"].as_array().unwrap() {
                let gap = (number(band, "stated") - number(band, "arrived")).abs();
                shards += number(band, "shards");
                off_by += number(band, "shards") * gap;
            }
            assert!(off_by < 0.1 * shards, "{name}, {mib} MiB: {ours}");
        }
    }
}
