//! `caravan testbed`: real agents on a radio that follows the simulator's field.
//!
//! The command first moves itself into a new network namespace, and builds everything there. No
//! namespace has a name, so the kernel removes them all when their processes end, however they do.

mod args;
mod gps;
mod radio;

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use caravan_cli::exit::unless_interrupted;
use caravan_cli::output;
use caravan_core::Printable;
use caravan_netns::{INTERFACE, Network, Process, address};
use caravan_policy::units::Time;
use caravan_protocol::{DEFAULT_PORT, FleetKey};
use caravan_sim::TestbedWorld;

pub use self::args::Args;
use self::gps::GpsServer;
use self::radio::LinkShaper;

/// Tells a command that its fleet is a testbed's, and describes that.
pub const SCENARIO: &str = "CARAVAN_TESTBED";
/// Set once the testbed has left the machine's own network.
const INSIDE: &str = "CARAVAN_TESTBED_INSIDE";
/// How often the links are set.
const TICK: Duration = Duration::from_millis(200);
/// How long the rovers get to meet before the command starts.
const MEETING: Duration = Duration::from_secs(3);
const KEY: &str = "fleet.key";

pub fn run(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    leave_the_machines_network()?;
    let mut status = None;
    caravan_cli::block_on(async {
        status = unless_interrupted(host(args, out)).await?;
        Ok(())
    })?;
    match status.filter(|status| !status.success()) {
        Some(status) => std::process::exit(status.code().unwrap_or(1)),
        None => Ok(()),
    }
}

/// Returns only in a namespace that has no address, and so is nobody's network.
fn leave_the_machines_network() -> anyhow::Result<()> {
    ensure!(cfg!(target_os = "linux"), "the testbed needs Linux; `caravan sim` runs anywhere");
    if std::env::var_os(INSIDE).is_some() {
        let is_empty = |table| fs::read(table).unwrap_or_default().is_empty();
        let is_new = fs::read("/proc/net/fib_trie")?.is_empty() && is_empty("/proc/net/if_inet6");
        ensure!(is_new, "{INSIDE} is for the testbed's own use; unset it");
        return Ok(());
    }
    ensure!(
        rustix::process::geteuid().is_root(),
        "the testbed needs root, to make network namespaces; run it with sudo, or use `caravan sim`"
    );
    caravan_netns::run(Command::new("unshare").args(["--net", "true"]), "")
        .context("can't make a network namespace; in a container, that needs --privileged")?;
    caravan_netns::restart_in_new_namespace(INSIDE)
}

/// Returns how the command ended. Everything is stopped and removed in the reverse of this order.
async fn host(args: &Args, out: &mut dyn Write) -> anyhow::Result<Option<ExitStatus>> {
    let (mut world, about) = args.world()?;
    let names = Vec::from_iter((0..world.rovers()).map(|rover| world.name(rover)));
    let laptop = args.laptop(&names)?;
    let scratch = tempfile::Builder::new().prefix("caravan-testbed-").tempdir()?;
    let folder = std::path::absolute(args.out.as_deref().unwrap_or(scratch.path()))?;
    let is_empty = fs::create_dir_all(&folder).and_then(|()| Ok(folder.read_dir()?.count() == 0));
    let shown = output::path(&folder);
    ensure!(is_empty.with_context(|| format!("can't use {shown}"))?, "{shown} isn't empty");
    FleetKey::create(&folder.join(KEY))?;

    log::info!("{about}");
    let network = Network::new(names.len())?;
    let (mut radio, mut gps) = (LinkShaper::new(names.len())?, GpsServer::new()?);
    let mut agents = Vec::new();
    for rover in 0..names.len() {
        agents.push(Some(start_agent(&world, &network, rover, &folder)?));
        // Lets a signal through.
        tokio::task::yield_now().await;
    }
    let agent = format!("{}:{DEFAULT_PORT}", address(laptop.unwrap_or(0)));
    if args.command.is_empty() {
        let (enter, key) = (network.entrance(laptop), folder.join(KEY));
        let key = output::path(&key).to_string().replace('\'', r"'\''");
        log::info!("as root in another terminal, this reaches the fleet:");
        writeln!(out, "nsenter {enter} caravan status --agent {agent} --key-file '{key}'")?;
        out.flush()?;
    }

    let (began, mut command, mut late) = (Instant::now(), None, Duration::ZERO);
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
    let status = loop {
        let due = ticks.tick().await;
        let now = Time::ZERO + began.elapsed();
        radio.follow(world.world(), now)?;
        gps.feed(&world, now);
        late = late.max(due.elapsed());
        for (rover, agent) in agents.iter_mut().enumerate() {
            if let Some(status) = agent.as_mut().and_then(Process::ended) {
                let name = Printable(names[rover].as_bytes());
                log::warn!("the agent of {name} has ended ({status}); the others carry on");
                *agent = None;
            }
        }
        if let Some(status) = command.as_mut().and_then(Process::ended) {
            break Some(status);
        }
        match (&command, args.command.split_first()) {
            (None, None) if world.is_over(now) => break None,
            (None, Some((program, arguments))) if began.elapsed() >= MEETING => {
                let mut line = network.command(laptop);
                line.arg(program).args(arguments).env("PATH", path_with_caravan()?);
                line.env("CARAVAN_AGENT", &agent).env("CARAVAN_KEY_FILE", folder.join(KEY));
                command = Some(Process::start(line.env(SCENARIO, &about).env_remove(INSIDE))?);
            }
            _ => {}
        }
    };
    if status.is_some() && world.is_over(Time::ZERO + began.elapsed()) {
        log::warn!("the command outlasted the scenario, at whose end the rovers stood still");
    }
    if late > 2 * TICK {
        log::warn!(
            "the machine was busy: the links were set up to {:.1} s late",
            late.as_secs_f64()
        );
    }
    Ok(status)
}

fn start_agent(
    world: &TestbedWorld,
    network: &Network,
    rover: usize,
    folder: &Path,
) -> anyhow::Result<Process> {
    // A recorded name may be anything, so files go by number.
    let (data, name) = (folder.join(format!("rover-{}", rover + 1)), world.name(rover));
    let (log, mut command) = (data.with_extension("log"), network.command(Some(rover)));
    command
        .arg(std::env::current_exe()?)
        .args(["agent", &format!("--name={name}"), "--interface", INTERFACE])
        .args(["--gps", &gps::source(), "--key-file", KEY, "--data-dir"])
        .arg(data)
        .args(world.flags(rover))
        .current_dir(folder)
        .env("CARAVAN_STOP_WITH_PARENT", "1")
        .stdin(Stdio::null())
        .stderr(fs::File::create(&log)?);
    match Process::start_helper(&mut command)? {
        Some(agent) => Ok(agent),
        None => bail!("the agent of {name:?} didn't start: {}", fs::read_to_string(log)?.trim()),
    }
}

/// `sudo` leaves out the folder that `cargo install` uses.
fn path_with_caravan() -> anyhow::Result<std::ffi::OsString> {
    let (mut own, path) = (std::env::current_exe()?, std::env::var_os("PATH").unwrap_or_default());
    own.pop();
    Ok(std::env::join_paths([own].into_iter().chain(std::env::split_paths(&path)))?)
}
