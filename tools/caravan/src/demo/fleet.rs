//! The demo's agents: this program again, once for each rover.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, bail};
use caravan_cli::output;
use caravan_protocol::{Client, FleetKey};
use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use super::tracks::{DemoRover, ROVERS};

/// Set for an agent that must not outlive its parent, even if that is killed outright.
const STOP_WITH_PARENT: &str = "CARAVAN_STOP_WITH_PARENT";
const POLL: Duration = Duration::from_millis(100);
const POLLS: u32 = 300;

pub fn stop_with_parent_if_asked() {
    if std::env::var_os(STOP_WITH_PARENT).is_some() {
        #[cfg(target_os = "linux")]
        rustix::process::set_parent_process_death_signal(Some(Signal::KILL)).ok();
    }
}

pub struct DemoFleet {
    folder: PathBuf,
    key: FleetKey,
    logs: Option<PathBuf>,
    agents: BTreeMap<&'static str, (Child, String)>,
}

impl DemoFleet {
    pub fn new(folder: &Path, logs: Option<&Path>) -> anyhow::Result<Self> {
        let key = FleetKey::create(&folder.join("fleet.key"))?;
        if let Some(logs) = logs {
            // An agent only warns of a folder that it can't write, and nobody would see that here.
            let probe = fs::create_dir_all(logs).and_then(|()| tempfile::tempfile_in(logs));
            probe.with_context(|| format!("can't record in {}", output::path(logs)))?;
        }
        let logs = logs.map(std::path::absolute).transpose()?;
        Ok(Self { folder: folder.to_owned(), key, logs, agents: BTreeMap::new() })
    }

    /// Starts every rover on its straight track, and waits until they have met.
    pub async fn start(&mut self) -> anyhow::Result<()> {
        for rover in &ROVERS {
            let track = format!("{}.nmea", rover.name);
            fs::write(self.folder.join(&track), rover.nmea())?;
            let gps = format!("replay:{track}");
            self.launch(rover, &["--gps", &gps, "--capacity", rover.capacity]).await?;
        }
        self.meet().await
    }

    /// Waits until each rover knows where all the others are.
    pub async fn meet(&self) -> anyhow::Result<()> {
        for _ in 0..POLLS {
            let mut ready = true;
            for name in self.agents.keys() {
                let peers = self.client(name)?.status().await?.status.peers;
                let placed = peers
                    .iter()
                    .filter(|peer| peer.link.is_some_and(|link| link.distance_metres.is_some()));
                ready &= placed.count() == ROVERS.len() - 1;
            }
            if ready {
                return Ok(());
            }
            tokio::time::sleep(POLL).await;
        }
        bail!("the agents didn't find each other; is UDP blocked on loopback?")
    }

    pub fn client(&self, name: &str) -> anyhow::Result<Client> {
        let (address, key) = self.target(name)?;
        Ok(Client::new(address, &key))
    }

    /// A rover's address, and the key to it.
    pub fn target(&self, name: &str) -> anyhow::Result<(String, FleetKey)> {
        let (_, address) =
            self.agents.get(name).with_context(|| format!("{name} isn't running"))?;
        Ok((address.clone(), self.key.clone()))
    }

    /// Pauses a rover, or lets it go on. To its peers, that is like leaving their range.
    pub fn pause(&self, name: &str, is_paused: bool) -> anyhow::Result<()> {
        if let Some(id) = self.agents.get(name).and_then(|(agent, _)| process_id(agent)) {
            kill_process(id, if is_paused { Signal::STOP } else { Signal::CONT })?;
        }
        Ok(())
    }

    /// A rover whose agent has ended by itself.
    pub fn stopped(&mut self) -> Option<&'static str> {
        let mut agents = self.agents.iter_mut();
        agents.find_map(|(&name, (agent, _))| agent.try_wait().ok()?.map(|_| name))
    }

    pub async fn used_bytes(&self) -> anyhow::Result<u64> {
        let mut used = 0;
        for name in self.agents.keys() {
            used += self.client(name)?.status().await?.status.used_bytes;
        }
        Ok(used)
    }

    /// Waits until what has happened so far is in the flight logs, with the rates that it showed.
    pub async fn let_logs_catch_up(&self) {
        if self.logs.is_some() {
            tokio::time::sleep(3 * caravan_recorder::WRITE_EVERY).await;
        }
    }

    /// Kills a rover without warning, and erases its card.
    pub async fn destroy(&mut self, name: &str) -> anyhow::Result<()> {
        let (mut agent, _) =
            self.agents.remove(name).with_context(|| format!("{name} isn't running"))?;
        agent.kill().await?;
        Ok(fs::remove_dir_all(self.folder.join(name))?)
    }

    pub async fn stop(self) {
        for (mut agent, _) in self.agents.into_values() {
            // One that is asked to stop closes its flight log.
            if self.logs.is_some()
                && let Some(id) = process_id(&agent)
                && kill_process(id, Signal::CONT).is_ok()
                && kill_process(id, Signal::TERM).is_ok()
            {
                tokio::time::timeout(POLL * POLLS, agent.wait()).await.ok();
            }
            agent.kill().await.ok();
        }
    }

    /// Starts one rover. The `flags` give it at least its GPS and its capacity.
    pub async fn launch(&mut self, rover: &DemoRover, flags: &[&str]) -> anyhow::Result<()> {
        let name = rover.name;
        let log = self.folder.join(format!("{name}.log"));
        let mut command = Command::new(std::env::current_exe()?);
        command
            .args(["agent", "--name", name, "--data-dir", name, "--key-file", "fleet.key"])
            .args(["--listen", "127.0.0.1:0", "--battery", &format!("fixed:{}", rover.battery)])
            .args(flags)
            .args(self.agents.values().flat_map(|(_, address)| ["--peer", address]))
            .args(self.logs.iter().flat_map(|logs| [Path::new("--record"), logs]))
            .current_dir(&self.folder)
            .env(STOP_WITH_PARENT, "1")
            // In a group of its own, it doesn't get the terminal's Ctrl-C before the demo does.
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(File::create(&log)?);
        let mut agent = command.spawn().context("can't start an agent")?;
        let stdout = agent.stdout.take().context("the agent has no output")?;
        let (_, address) = self.agents.entry(name).or_insert((agent, String::new()));
        // Its first line ends with the address that it listens on.
        let line = BufReader::new(stdout).lines().next_line().await?;
        let Some(listening) = line.as_deref().and_then(|line| line.rsplit(' ').next()) else {
            bail!("{name} didn't start: {}", fs::read_to_string(log)?.trim());
        };
        listening.clone_into(address);
        Ok(())
    }
}

fn process_id(agent: &Child) -> Option<Pid> {
    Pid::from_raw(agent.id()?.cast_signed())
}
