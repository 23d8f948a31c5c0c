//! The balancing scenarios, which are simulated runs of `caravan load`.

use std::ffi::OsString;
use std::io::Write;

use caravan_cli::exit::Usage;
use caravan_load::BalancingScenario;

use super::{Args, cpu_seconds};

pub fn names() -> String {
    BalancingScenario::ALL.map(|experiment| experiment.name).join(", ")
}

pub fn named(name: &str) -> Option<BalancingScenario> {
    BalancingScenario::ALL.into_iter().find(|experiment| experiment.name.eq_ignore_ascii_case(name))
}

pub fn run(experiment: BalancingScenario, args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    if args.tracks.is_some() || args.range.is_some() || args.scheme.is_some() {
        let why =
            "takes no --tracks, --range or --scheme; `caravan load --help` lists its --set keys";
        return Err(Usage(format!("{} {why}", experiment.name)).into());
    }
    if args.print {
        return Ok(writeln!(out, "{}", experiment.command())?);
    }
    let policies = args.policies::<caravan_sim::load::BalancePolicy>()?;
    let flags: [(_, Option<OsString>); 4] = [
        ("seed", Some(args.seed.to_string().into())),
        ("seeds", args.seeds.map(|seeds| seeds.to_string().into())),
        ("balance", (!policies.is_empty()).then(|| args.policy.join(",").into())),
        ("plots", args.plots.clone().map(Into::into)),
    ];
    let flags = flags.into_iter().filter_map(|(key, value)| Some((key, value?)));
    let changes = flags.chain(args.set.iter().map(|(key, value)| (key.as_str(), value.into())));
    experiment.run(&Vec::from_iter(changes), args.json, out)?;
    if args.timing {
        eprintln!("{:.2} s of CPU in all", cpu_seconds());
    }
    Ok(())
}
