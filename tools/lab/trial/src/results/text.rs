//! The results for a terminal, and for programs.

use std::io::{self, Write};

use caravan_cli::output;
use serde_json::{Map, Value, json};

use super::Results;
use super::figures::{FIGURES, Interval, TrialFigure};

pub fn write(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    let (blocks, base) = (&results.blocks, results.base());
    output::table(out, &["POLICY", "BLOCKS", "FILES", "FIRST TRIES"], &results.weight_rows())?;

    let against = format!("AGAINST {base}").to_uppercase();
    for figure in &FIGURES {
        writeln!(out, "\n{}", figure.heading)?;
        let row = |policy| {
            let mean = figure.mean(blocks, policy)?;
            let mut row = vec![format!("{policy}"), figure.text(mean.mean), figure.bounds(mean)];
            if let Some(difference) = figure.difference(blocks, policy, base) {
                row.extend([figure.change(difference.mean), figure.bounds(difference)]);
            }
            Some(row)
        };
        let rows = Vec::from_iter(results.policies().filter_map(row));
        match rows.is_empty() {
            true => writeln!(out, "  nothing was measured")?,
            false => output::table(out, &["POLICY", "MEAN", "95% CI", &against, "95% CI"], &rows)?,
        }
    }
    Ok(())
}

pub fn json(results: &Results) -> Value {
    let (blocks, base) = (&results.blocks, results.base());
    // As `caravan sim` does, it gives the means by name, and their intervals beside them.
    let figures = |interval: &dyn Fn(&TrialFigure) -> Option<Interval>| {
        let each = |part: fn(Interval) -> Value| -> Map<_, _> {
            FIGURES.iter().map(|it| (it.key.to_owned(), json!(interval(it).map(part)))).collect()
        };
        let mut means = each(|interval| json!(interval.mean));
        means.insert("interval95".into(), each(|interval| json!(interval.bounds)).into());
        Value::from(means)
    };
    let policy = |policy| {
        let mut summary = figures(&|figure| figure.mean(blocks, policy));
        let [counted, files, first_tries] = results.weight(policy);
        summary["policy"] = json!(policy.to_string());
        summary["blocks"] = json!(counted);
        summary["files"] = json!(files);
        summary["first_tries"] = json!(first_tries);
        if policy != base {
            summary["difference"] = figures(&|figure| figure.difference(blocks, policy, base));
        }
        summary
    };
    let rovers = results.rovers.iter().map(|it| {
        json!({ "name": it.name, "log": it.log, "files": it.files.len(), "restarts": it.restarts })
    });
    json!({
        "trial": results.folder.plan.id.to_string(),
        "emulated": results.folder.testbed.is_some(),
        "policies": Vec::from_iter(results.policies().map(policy)),
        "rovers": Vec::from_iter(rovers),
        "caveats": results.caveats,
    })
}
