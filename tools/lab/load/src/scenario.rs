//! The experiment of the ElastiCamel paper, as built-in scenarios of `caravan sim`.

use std::error::Error;
use std::ffi::{OsStr, OsString};
use std::io::Write;

use caravan_cli::exit::Usage;
use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, Parser};

use crate::flags::Load;
use crate::simulated;

/// Its 30 nodes of 100 Mbit/s, and its 512 partitions, which are about this large when the nodes'
/// 500 MB are nearly full.
const PAPER: &str = "--simulate=30 --files=512 --size=24MiB --request=4KiB --reads=95 \
    --pattern=zipfian,latest --balance=caravan,fixed:20,fixed:40,fixed:60,time,impact,sum,product,elasticamel,off";

/// A simulated load with its flags filled in.
#[derive(Clone, Copy, Debug)]
pub struct BalancingScenario {
    /// What to ask for it by.
    pub name: &'static str,
    flags: &'static str,
}

#[derive(Parser)]
#[command(no_binary_name = true, args_override_self = true, disable_help_flag = true)]
struct Flags {
    #[command(flatten)]
    load: Load,
    #[command(flatten)]
    simulation: simulated::Flags,
}

impl BalancingScenario {
    /// Coded files on a third of the fleet, and single copies on all of it as the paper has them.
    pub const ALL: [Self; 2] = [
        Self { name: "balancing", flags: "--founders=10" },
        Self { name: "balancing-uncoded", flags: "--code=1+0" },
    ];

    /// Runs it. Each of `changes` is a flag of `caravan load`, without its dashes, and a value.
    pub fn run(
        &self,
        changes: &[(&str, OsString)],
        json: bool,
        out: &mut dyn Write,
    ) -> anyhow::Result<()> {
        let Flags { load, simulation } = self.with(changes)?;
        let rovers = simulation.simulate.expect("the built-in flags say how many");
        simulated::run(&Load { json, ..load }, &simulation, rovers, out)
    }

    /// The `caravan load` command that it stands for.
    pub fn command(&self) -> String {
        format!("caravan load {PAPER} {}", self.flags)
    }

    fn with(&self, changes: &[(&str, OsString)]) -> Result<Flags, Usage> {
        let own = PAPER.split(' ').chain([self.flags]).map(OsString::from);
        let changed = changes.iter().map(|(key, value)| {
            let key = key.trim().to_lowercase().replace('_', "-");
            let flag = format!("--{}=", if key == "rovers" { "simulate" } else { &key });
            OsString::from_iter([OsStr::new(&flag), value])
        });
        Flags::try_parse_from(own.chain(changed)).map_err(|error| {
            let context = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
            let flag = context(ContextKind::InvalidArg);
            let key = flag.trim_start_matches('-').split([' ', '=']).next().unwrap_or_default();
            if error.kind() == ErrorKind::UnknownArgument {
                let command = Flags::command();
                let keys = Vec::from_iter(command.get_arguments().filter_map(clap::Arg::get_long));
                return Usage(format!("unknown key {key:?}; the keys are {}", keys.join(", ")));
            }
            let why = error.source().map_or_else(|| error.kind().to_string(), ToString::to_string);
            Usage(format!("`{key}` can't be {:?}: {why}", context(ContextKind::InvalidValue)))
        })
    }
}
