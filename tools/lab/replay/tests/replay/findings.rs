//! What a replay says of sound logs.

use super::*;

fn candidate<'a>(placement: &'a Value, name: &str) -> &'a Value {
    list(&placement["candidates"]).iter().find(|it| it["name"] == name).unwrap()
}

#[test]
fn a_fleet_is_confirmed_and_a_second_copy_of_a_file_counts_once() {
    let folder = recorded();
    let found = json(folder.path(), &[]);
    assert_eq!((&found["confirmed"], list(&found["rovers"]).len()), (&true.into(), 7));
    assert_eq!(found["recorded_seconds"], 7.0 * field::SECONDS as f64);
    for rover in list(&found["rovers"]) {
        assert!(rover["steps"].as_u64().unwrap() > 4 * field::SECONDS);
        assert_eq!(rover["steps"], rover["confirmed_steps"]);
    }

    let bytes = fs::read(&files_of_a(folder.path())[0]).unwrap();
    fs::create_dir(folder.path().join("noon")).unwrap();
    fs::write(folder.path().join("noon/A.MCAP"), &bytes[..bytes.len() / 2]).unwrap();
    assert_eq!(json(folder.path(), &[])["rovers"], found["rovers"]);
}

#[test]
fn a_placement_is_explained_by_number_file_or_folder_with_its_outcome() {
    let folder = recorded();
    let explained = |which| json(folder.path(), &["--explain", which])["explained"].take();
    let first = &explained("1")[0];
    assert_eq!(
        (&first["seconds"], &first["files"]["first"]),
        (&20.0.into(), &"survey/<b>20.bag".into())
    );
    assert_eq!(candidate(first, "leaver")["outcome"]["failure"], "the link stalled");
    assert_eq!(&explained("survey/<b>20.bag")[0], first);
    assert_eq!(explained("survey/"), explained("all"));

    let later = explained("survey/<b>60.bag");
    let (given, passed): (Vec<_>, Vec<_>) =
        list(&later[0]["candidates"]).iter().partition(|it| it["shard"].is_string());
    assert_eq!((list(&later).len(), given.len(), passed.len()), (1, 4, 1));
    for judged in given {
        assert!(judged["score"].as_f64() >= passed[0]["score"].as_f64());
        assert_eq!(
            (&judged["outcome"]["stored"], &judged["outcome"]["seconds"]),
            (&true.into(), &3.0.into())
        );
        assert!((judged["measured_mbps"].as_f64().unwrap() - field::MBPS).abs() < 0.1, "{judged}");
    }
    assert!(passed[0]["outcome"].is_null());

    for nothing in ["surv", "999"] {
        let error = text(folder.path(), &["--explain", nothing]).1.unwrap_err();
        assert!(matches!(error, ReplayError::NoMatch(..)), "{error}");
    }
}

#[test]
fn other_settings_differ_where_they_should_and_the_recorded_ones_nowhere() {
    let folder = recorded();
    let same = json(folder.path(), &["--policy", "caravan", "--explain", "all"]);
    assert_eq!(same["comparison"]["compared"], same["placements"]);
    assert!(list(&same["comparison"]["different"]).is_empty());

    // The recorded model's score can be worked out from the explanations alone.
    let judged = list(&same["explained"]).iter().flat_map(|it| list(&it["candidates"]));
    let error =
        |it: &Value| Some((it["forecast_mbps"].as_f64()? - it["measured_mbps"].as_f64()?).abs());
    let errors: Vec<_> = judged.filter_map(error).collect();
    let models = list(&same["comparison"]["models"]);
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    assert!((models[0]["error_mbps"].as_f64().unwrap() - mean).abs() < 1e-6);
    assert!(models.iter().all(|model| model["forecasts"] == errors.len()));
    assert_ne!(models[0]["error_mbps"], models[1]["error_mbps"]);

    // Going by room alone, b is never chosen, as it has the least.
    let storage = json(folder.path(), &["--policy", "storage"]);
    let changes = list(&storage["comparison"]["different"]);
    assert!(changes.iter().any(|it| list(&it["dropped"]).contains(&"b".into())));
    assert!(changes.iter().all(|it| !list(&it["instead"]).contains(&"b".into())));
}

#[test]
fn the_report_stands_alone_lines_clocks_up_and_shows_names_as_text() {
    let folder = recorded();
    let path = folder.path().join("report.html");
    let (printed, outcome) =
        text(folder.path(), &["--report", path.to_str().unwrap(), "--explain", "all"]);
    outcome.unwrap();
    let page = fs::read_to_string(path).unwrap();
    for part in [
        "7 rovers over 2 min",
        "<title>Tracks",
        "<title>a → b",
        "1 × the link stalled",
        r"&lt;script&gt;e\u{1b}[2J",
        "survey/&lt;b&gt;20.bag",
    ] {
        assert!(page.contains(part), "{part}");
    }
    for part in ["<script", "<b>20", "src=", "href=", "url(", "NaN", "\u{1b}"] {
        assert!(!page.contains(part), "{part}");
    }
    assert!(printed.contains(r"<script>e\u{1b}[2J") && !printed.contains('\u{1b}'));

    let key = folder.path().join("fleet.key");
    std::fs::write(&key, "caravan-key").unwrap();
    for other in [&files_of_a(folder.path())[0], &key] {
        let refused = text(folder.path(), &["--report", other.to_str().unwrap()]).1;
        assert!(matches!(refused, Err(ReplayError::Overwrite(_))));
    }
}
