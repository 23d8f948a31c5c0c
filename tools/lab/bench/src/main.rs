//! `cargo xtask bench`: Caravan and Syncthing in one run, on the same emulated radio.
//!
//! `radio` wires network namespaces together, `caravan` and `syncthing` each run a fleet on that,
//! and `usage` reads what their processes cost. Each of the other modules is one part of the table.

mod caravan;
mod codec;
mod context;
mod data;
mod radio;
mod scale;
mod solo;
mod syncthing;
mod system;
mod table;
mod usage;
mod versus;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, ensure};
use clap::{Parser, ValueEnum};

use crate::context::Bench;
use crate::table::ResultTable;

/// Set once the benchmark has a network namespace of its own.
const INSIDE: &str = "CARAVAN_BENCH_INSIDE";

/// Measures Caravan beside Syncthing. It needs root, and Debian's syncthing, iproute2, nftables,
/// strace and libisal2. Nothing leaves the network namespaces that it makes.
#[derive(Parser)]
#[command(name = "cargo xtask bench")]
struct Args {
    /// The parts to run [default: all]
    parts: Vec<Part>,
    /// Work a twentieth the size, to see that the benchmark runs; no target is judged
    #[arg(long)]
    quick: bool,
    /// The folder that holds `caravan` and `caravand` [default: this program's]
    #[arg(long, value_name = "DIR")]
    programs: Option<PathBuf>,
    /// Where the rovers' cards are; `huge` needs 30 GiB there [default: beside the programs]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// One file of 100 MiB, each rover with a radio of its own
    Large,
    /// The same on one shared channel, and reading it back
    Shared,
    /// The same with three rovers on both sides
    Three,
    /// 5,000 files of 4 KiB
    Small,
    /// A 30 s outage in the middle of the large file
    Outage,
    /// A fleet with nothing to do
    Rest,
    /// What small files cost the cards
    Card,
    /// 1 GiB with no limit on the rate
    Cpu,
    /// 100,000 and 1,000,000 files
    Scale,
    /// A file of 10 GiB
    Huge,
    /// The erasure codec beside ISA-L
    Codec,
}

fn main() -> ExitCode {
    caravan_text::start_logging();
    caravan_cli::exit::status(run(Args::parse()))
}

fn run(args: Args) -> anyhow::Result<()> {
    let program = std::env::current_exe()?;
    if std::env::var_os(INSIDE).is_none() {
        ensure!(
            rustix::process::geteuid().is_root(),
            "the benchmark makes network namespaces, so it needs root"
        );
        return caravan_netns::restart_in_new_namespace(INSIDE);
    }
    let programs =
        args.programs.as_deref().or(program.parent()).context("no folder of programs")?;
    let programs = programs.canonicalize()?;
    let scratch =
        tempfile::TempDir::with_prefix_in("bench", args.scratch.as_ref().unwrap_or(&programs))?;
    let shrink = if args.quick { 20 } else { 1 };
    let mut bench = Bench { programs, scratch, shrink, table: ResultTable::new(!args.quick) };
    let is_asked = |part: &&Part| args.parts.is_empty() || args.parts.contains(part);
    let outcome = Part::value_variants().iter().filter(is_asked).try_for_each(|&part| {
        let help = part.to_possible_value().and_then(|it| it.get_help().cloned());
        eprintln!("measuring: {}", help.unwrap_or_default());
        match part {
            Part::Large => versus::large(&mut bench),
            Part::Shared => versus::shared(&mut bench).and_then(|()| solo::get(&mut bench)),
            Part::Three => versus::three(&mut bench),
            Part::Small => versus::small(&mut bench),
            Part::Outage => versus::outage(&mut bench),
            Part::Rest => versus::rest(&mut bench),
            Part::Card => solo::card(&mut bench),
            Part::Cpu => solo::cpu(&mut bench),
            Part::Scale => scale::files(&mut bench),
            Part::Huge => scale::huge(&mut bench),
            Part::Codec => codec::run(&mut bench),
        }
    });
    print!("{}", bench.table);
    outcome
}
