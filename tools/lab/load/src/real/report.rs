//! What a load on real agents came to, as a table or as JSON.

use std::io::Write;
use std::time::Duration;

use anyhow::bail;
use caravan_cli::output;
use caravan_sim::load::{AccessPattern, Histogram};
use serde_json::json;

/// What one pattern came to.
#[derive(Default)]
pub struct PhaseStats {
    pub reads: Histogram,
    pub writes: Histogram,
    pub bytes: u64,
    pub failed: u64,
    pub first_failure: Option<anyhow::Error>,
}

/// It fails afterwards if any request did.
pub fn write(
    out: &mut dyn Write,
    phases: Vec<(AccessPattern, PhaseStats)>,
    span: Duration,
    as_json: bool,
) -> anyhow::Result<()> {
    let per_second = |amount: u64| amount as f64 / span.as_secs_f64();
    let figures = |of: &Histogram| {
        [per_second(of.count()), of.mean(), of.quantile(0.5), of.quantile(0.99), of.quantile(1.0)]
    };
    let (mut objects, mut rows) = (Vec::new(), Vec::new());
    for (pattern, PhaseStats { reads, writes, bytes, failed, .. }) in &phases {
        let mut object = json!({
            "pattern": pattern.to_string(), "seconds": span.as_secs(), "failed": failed,
            "bytes_per_second": per_second(*bytes),
        });
        for (kind, of) in [("reads", reads), ("writes", writes)] {
            let all @ [rate, mean, median, p99, most] = figures(of);
            object[kind] = json!({
                "requests": of.count(), "per_second": rate, "mean_ms": mean, "median_ms": median,
                "p99_ms": p99, "max_ms": most,
            });
            if of.count() > 0 {
                let mut row = vec![format!("{pattern} {kind}"), of.count().to_string()];
                row.extend(all.map(|figure| format!("{figure:.1}")));
                rows.push(row);
            }
        }
        objects.push(object);
    }
    if as_json {
        output::json(out, &objects)?;
    } else {
        let headings = ["MEASURED", "REQUESTS", "PER SECOND", "MEAN MS", "MEDIAN", "P99", "MAX"];
        output::table(out, &headings, &rows)?;
    }
    let failed: u64 = phases.iter().map(|(_, phase)| phase.failed).sum();
    match phases.into_iter().find_map(|(_, phase)| phase.first_failure) {
        Some(first) => {
            Err(first.context(format!("{} failed; the first", output::count(failed, "request"))))
        }
        None if rows.is_empty() => {
            bail!("no request was made; try a longer --duration or a higher --rate")
        }
        None => Ok(()),
    }
}
