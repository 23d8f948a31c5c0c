//! Checks that the new programs accept every command and flag in the release's `--help` pages.

use std::path::Path;
use std::process::Command;

use anyhow::ensure;

use crate::programs::output_of;

pub fn check(old: &Path, new: &Path) -> anyhow::Result<()> {
    let (mut pages, mut refused, mut count) =
        (vec!["caravan".to_owned(), "caravand".to_owned()], Vec::new(), 0);
    while let Some(page) = pages.pop() {
        let command = |programs: &Path| {
            let mut words = page.split(' ');
            let mut command = Command::new(programs.join(words.next().unwrap_or_default()));
            command.args(words).env("NO_COLOR", "1");
            command
        };
        let help = String::from_utf8(output_of(command(old).arg("--help"))?)?;
        pages.extend(subcommands(&help).map(|name| format!("{page} {name}")));
        for flag in flags(&help) {
            // `--help` ends the program before it does anything. A flag that takes a value is left
            // without one, and so gets the same complaint from both programs.
            let answer = |programs| command(programs).args([flag, "--help"]).output();
            let (before, now) = (answer(old)?, answer(new)?);
            let is_unknown = ["unexpected argument", "unrecognized subcommand"]
                .iter()
                .any(|it| String::from_utf8_lossy(&now.stderr).contains(it));
            if now.status != before.status || is_unknown {
                refused.push(format!("{page} {flag}"));
            }
            count += 1;
        }
    }
    ensure!(refused.is_empty(), "these are no longer accepted:\n  {}", refused.join("\n  "));
    println!("The release's {count} flags are still accepted.");
    Ok(())
}

fn subcommands(help: &str) -> impl Iterator<Item = &str> {
    let lines = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = lines.map_while(|line| line.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !["", "help"].contains(name))
}

/// The flags that start a page's lines, such as `  -h, --help`.
fn flags(help: &str) -> impl Iterator<Item = &str> {
    let lines = help.lines().filter(|line| line.starts_with("  -") || line.starts_with("      --"));
    lines.flat_map(|line| {
        let words = line.split_whitespace().take_while(|word| word.starts_with('-'));
        words.map(|flag| flag.trim_end_matches([',', '.']))
    })
}
