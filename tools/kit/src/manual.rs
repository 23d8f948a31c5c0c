//! `caravan completions` and `caravan manual`, which both come from the flags' own help.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use caravan_cli::output;
use caravan_config::Flags;
use clap::{Args, Command};
use clap_complete::Shell;
use clap_mangen::Man;

const AGENT_NOTES: &str = "\
As a service, the agent reads /etc/caravan/caravan.toml and /etc/caravan/fleet.key, and keeps its \
data in /var/lib/caravan. `caravan doctor` checks it, and `journalctl -u caravand` shows its log. \
It ends with status 2 if its settings have a mistake.";

#[derive(clap::Args)]
pub struct CompletionsArgs {
    /// The shell that will read them
    shell: Shell,
}

#[derive(clap::Args)]
pub struct PagesArgs {
    /// Where to write a page for each command, and one for caravand
    dir: PathBuf,
}

pub fn completions(
    args: &CompletionsArgs,
    mut tool: Command,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    // The generator panics if it can't write, as to a pipe that has closed.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut tool, "caravan", &mut script);
    Ok(out.write_all(&script)?)
}

pub fn pages(args: &PagesArgs, tool: Command) -> anyhow::Result<()> {
    let agent = Flags::augment_args(Command::new("caravand"))
        .version(env!("CARGO_PKG_VERSION"))
        .about("Keeps this rover's files safe on its peers, and theirs safe here")
        .long_about(None)
        .after_help(AGENT_NOTES);
    fs::create_dir_all(&args.dir)
        .and_then(|()| clap_mangen::generate_to(tool, &args.dir))
        .and_then(|()| Man::new(agent).section("8").generate_to(&args.dir).map(drop))
        .with_context(|| format!("can't write the manual to {}", output::path(&args.dir)))
}
