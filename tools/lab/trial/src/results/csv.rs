//! The results for a spreadsheet: by policy, by block and by file. Shares are from 0 to 1.

use caravan_input::table::quoted_cell;

use super::Results;
use super::figures::{FIGURES, Interval};

/// Each file's name and contents.
pub fn files(results: &Results) -> [(&'static str, String); 3] {
    [
        ("policies.csv", policies(results)),
        ("blocks.csv", blocks(results)),
        ("files.csv", puts(results)),
    ]
}

fn policies(results: &Results) -> String {
    let (blocks, base) = (&results.blocks, results.base());
    let cells = |interval: Option<Interval>| {
        let (low, high) = interval.and_then(|it| it.bounds).unzip();
        let values = [interval.map(|it| it.mean), low, high].map(number).join(",");
        format!("{},{values}", interval.map_or(0, |it| it.samples))
    };
    let mut csv = String::from(
        "policy,figure,blocks,mean,low95,high95,against,rounds,difference,difference_low95,difference_high95\n",
    );
    for policy in results.policies() {
        for figure in &FIGURES {
            let mean = cells(figure.mean(blocks, policy));
            let difference = cells(figure.difference(blocks, policy, base));
            csv += &format!("{policy},{},{mean},{base},{difference}\n", figure.key);
        }
    }
    csv
}

fn blocks(results: &Results) -> String {
    let keys = FIGURES.each_ref().map(|figure| figure.key).join(",");
    let mut csv = format!("block,round,policy,files,first_tries,{keys}\n");
    for block in &results.blocks {
        let values = FIGURES.each_ref().map(|figure| number(figure.of(block))).join(",");
        let (place, round) = (block.number + 1, block.round + 1);
        let (policy, files, tries) = (block.policy, block.files, block.first_tries);
        csv += &format!("{place},{round},{policy},{files},{tries},{values}\n");
    }
    csv
}

fn puts(results: &Results) -> String {
    let mut csv = String::from(
        "rover,block,policy,put_at_seconds,seconds_waited,safe,first_tries,first_successes,failures\n",
    );
    for rover in &results.rovers {
        for file in &rover.files {
            let (name, policy) = (quoted_cell(&rover.name), results.folder.plan.policy(file.block));
            let counts = [file.safe.into(), file.first_tries, file.first_successes, file.failures];
            let (block, counts) = (file.block + 1, counts.map(|it| it.to_string()).join(","));
            csv += &format!(
                "{name},{block},{policy},{:.3},{:.3},{counts}\n",
                file.put_at, file.waited
            );
        }
    }
    csv
}

fn number(value: Option<f64>) -> String {
    value.map(|value| format!("{value:.4}")).unwrap_or_default()
}
