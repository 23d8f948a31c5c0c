//! Finds the agent that a command is for.
//!
//! Flags and their variables come first, then the agent on this machine, and then whichever rover
//! of the fleet file answers. A fleet file that is named comes before this machine's agent.
//! `--agent` may give a rover's name, which the fleet file then turns into its address.

use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, bail};
use caravan_protocol::api::Request;
use caravan_protocol::{Client, ClientError, DEFAULT_PORT, FleetKey, KeyError, Located, locate};
use caravan_text::parse_peer;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use crate::exit::Usage;
use crate::fleet::{FleetError, FleetFile, FleetFileArg, RoverEntry, parse_name};
use crate::output;

/// Each rover is called this long after the one before, so that the first is used if it is near.
const STAGGER: Duration = Duration::from_millis(200);
const LONGEST_STAGGER: Duration = Duration::from_secs(1);
/// Well below the 256 open files that a Mac allows.
pub const CALLS_AT_ONCE: usize = 64;

/// The flags that name an agent.
#[derive(clap::Args)]
#[command(next_help_heading = "Reaching an agent", about = None, long_about = None)]
pub struct Reach {
    /// The agent to use, by its rover's name in the fleet file or by its address [default: the one on this machine's port 7410, or else a rover that answers]
    #[arg(long, value_name = "ROVER|HOST:PORT", env = "CARAVAN_AGENT", value_parser = parse_peer)]
    agent: Option<String>,
    /// The fleet's key [default: that of this machine's agent, or else the fleet file's]
    #[arg(long, value_name = "FILE", env = "CARAVAN_KEY_FILE")]
    key_file: Option<PathBuf>,
    #[command(flatten)]
    fleet_file: FleetFileArg,
}

/// An agent's address, and the key to it.
pub struct Target {
    /// Where it listens.
    pub address: String,
    /// Where the key was read from.
    pub key_file: PathBuf,
    /// The key.
    pub key: FleetKey,
}

/// What the flags lead to, before any rover has been called.
pub enum Scope {
    /// One agent.
    Agent(Target),
    /// Any rover of a fleet file, with the key to it.
    Fleet(FleetFile, FleetKey),
}

impl Reach {
    /// A client for the agent.
    pub async fn client(self) -> anyhow::Result<Client> {
        let Target { address, key, .. } = self.target().await?;
        Ok(Client::new(address, &key))
    }

    /// The agent, and its key.
    pub async fn target(self) -> anyhow::Result<Target> {
        let (fleet, key) = match self.scope().await? {
            Scope::Agent(target) => return Ok(target),
            Scope::Fleet(fleet, key) => (fleet, key),
        };
        let (key_file, shared) = (fleet.key_file.clone(), key.clone());
        // A runtime of its own can be left at once, without waiting for the look-up of each
        // absent rover's name to time out.
        let search = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let found = runtime.block_on(first_to_answer(&fleet, &shared));
            runtime.shutdown_background();
            found
        };
        let RoverEntry { name, address, .. } = tokio::task::spawn_blocking(search).await??;
        log::info!("using {name} at {address}");
        Ok(Target { address, key_file, key })
    }

    /// The agent or the fleet, for a command that may want every rover.
    pub async fn scope(self) -> anyhow::Result<Scope> {
        let wants_local = !self.is_explicit() && !self.fleet_file.is_named();
        let local = if wants_local { locate().await } else { None };
        match self.fleet_to_use(local.is_some())? {
            Some(fleet) => self.within(fleet),
            None => self.without_fleet(local).map(Scope::Agent),
        }
    }

    /// The fleet file's rovers, whatever agent is named or runs on this machine.
    pub fn fleet(self) -> anyhow::Result<Scope> {
        let fleet = self.fleet_file.require()?;
        Self { agent: None, ..self }.within(fleet)
    }

    fn is_explicit(&self) -> bool {
        self.agent.is_some() && self.key_file.is_some()
    }

    /// What `--agent` says, if that could be a rover's name.
    fn rover_name(&self) -> Option<&str> {
        // By now a bare name has had the default port added.
        let name = self.agent.as_ref()?.strip_suffix(&format!(":{DEFAULT_PORT}"))?;
        (parse_name(name).is_ok() && name.parse::<IpAddr>().is_err()).then_some(name)
    }

    fn fleet_to_use(&self, has_local_agent: bool) -> Result<Option<FleetFile>, FleetError> {
        // A key given by a flag may belong to another fleet, so no fleet file is used unless it is
        // named.
        if self.key_file.is_some() && !self.fleet_file.is_named() {
            return Ok(None);
        }
        if !self.is_explicit() && !has_local_agent {
            return self.fleet_file.find();
        }
        // The command can do without the file, unless `--agent` is one of its rovers.
        let Some(name) = self.rover_name() else { return Ok(None) };
        let fleet = self.fleet_file.find().unwrap_or_else(|error| {
            log::warn!("taking {name} for a host's name: {error}");
            None
        });
        Ok(fleet.filter(|fleet| fleet.rover(name).is_some()))
    }

    fn within(self, mut fleet: FleetFile) -> anyhow::Result<Scope> {
        let named = self.rover_name().and_then(|name| fleet.rover(name));
        let address = named.map(|rover| rover.address.clone()).or(self.agent);
        fleet.key_file = self.key_file.unwrap_or(fleet.key_file);
        let key = FleetKey::load(&fleet.key_file)?;
        Ok(match address {
            Some(address) => Scope::Agent(Target { address, key_file: fleet.key_file, key }),
            None => Scope::Fleet(fleet, key),
        })
    }

    /// Takes what the flags leave out from the agent on this machine.
    fn without_fleet(self, local: Option<Located>) -> anyhow::Result<Target> {
        let key_file = match (self.key_file, &local) {
            (Some(key_file), _) => key_file,
            (None, Some(local)) => local.key_file.clone(),
            (None, None) if self.agent.is_some() => bail!(Usage(
                "no fleet key: give --key-file, or set CARAVAN_KEY_FILE, or run `caravan init`"
                    .into()
            )),
            (None, None) => bail!(
                "no agent is running on this machine's default port, and there is no fleet file; \
                 start one, run `caravan init`, or name an agent with --agent and --key-file (or \
                 CARAVAN_AGENT and CARAVAN_KEY_FILE)"
            ),
        };
        let given = FleetKey::load(&key_file).map_err(|error| match &error {
            KeyError::Read(_, why)
                if local.is_some() && why.kind() == io::ErrorKind::PermissionDenied =>
            {
                anyhow!("{error}; on a rover, run `sudo adduser $USER caravan` and log in again")
            }
            _ => error.into(),
        })?;
        let key = local.as_ref().and_then(|local| local.key_in_use(&given)).unwrap_or(given);
        let address = self.agent.or(local.map(|local| local.address.to_string()));
        let address = address.unwrap_or_else(|| format!("127.0.0.1:{DEFAULT_PORT}"));
        Ok(Target { address, key_file, key })
    }
}

/// The rover that first proves that it has the key.
async fn first_to_answer(fleet: &FleetFile, key: &FleetKey) -> anyhow::Result<RoverEntry> {
    let (mut calls, room) = (JoinSet::new(), Arc::new(Semaphore::new(CALLS_AT_ONCE)));
    for (place, rover) in (0..).zip(fleet.choose(&[])?) {
        let (rover, key, room) = (rover.clone(), key.clone(), room.clone());
        calls.spawn(async move {
            tokio::time::sleep(LONGEST_STAGGER.min(STAGGER * place)).await;
            let _turn = room.acquire().await;
            let client = Client::new(rover.address.clone(), &key);
            (place, client.call(Request::Roster).await.map(drop), rover)
        });
    }
    let mut failures = Vec::new();
    while let Some(call) = calls.join_next().await {
        match call? {
            (_, Ok(()), rover) => return Ok(rover),
            (place, Err(error), rover) => failures.push((place, rover, error)),
        }
    }
    // A refused key is a more useful error than an unreachable rover.
    failures.sort_by_key(|(place, _, why)| (matches!(why, ClientError::Unreachable(..)), *place));
    let (_, RoverEntry { name, address, .. }, error) = failures.swap_remove(0);
    let why = match error {
        ClientError::Unreachable(_, why) => format!("{address}: {why}"),
        refusal => refusal.to_string(),
    };
    bail!(
        "no rover in {} can be used ({name}: {why}); check that this machine is on their network, \
         and `caravan doctor` says more",
        output::path(&fleet.path)
    )
}
