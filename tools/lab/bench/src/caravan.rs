//! A fleet of real `caravand`s, with their default settings.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};
use caravan_netns::{INTERFACE, Process, run};
use caravan_protocol::{Client, DEFAULT_PORT, FleetKey};
use serde_json::Value;
use tempfile::TempDir;

use crate::context::{Bench, wait_for};
use crate::data::TestData;
use crate::radio::ShapedLan;
use crate::system::System;

pub struct Caravan<'a> {
    /// `None` for a rover that is off.
    agents: Vec<Option<Process>>,
    /// Without one, the agents are on loopback.
    radio: Option<&'a ShapedLan>,
    programs: PathBuf,
    folder: TempDir,
}

impl<'a> Caravan<'a> {
    /// Rovers that have met.
    pub fn start(
        bench: &Bench,
        radio: Option<&'a ShapedLan>,
        rovers: usize,
    ) -> anyhow::Result<Self> {
        let (programs, folder) = (bench.programs.clone(), bench.folder()?);
        let mut fleet = Self { agents: Vec::new(), radio, programs, folder };
        run(Command::new("ip").args(["link", "set", "lo", "up"]), "")?;
        FleetKey::create(&fleet.path("fleet.key"))?;
        (0..rovers).try_for_each(|rover| fleet.switch_on(rover))?;
        fleet.meet()?;
        Ok(fleet)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts a rover's agent, and returns once that listens.
    pub fn switch_on(&mut self, rover: usize) -> anyhow::Result<()> {
        let (name, mut command) = (format!("r{rover}"), self.program(rover, "caravand"));
        command.args(["--name", &name, "--data-dir", &name, "--key-file", "fleet.key"]);
        match self.radio {
            Some(_) => command.args(["--interface", INTERFACE]),
            None => command.args(["--listen", &loopback(rover), "--peer", &loopback(0)]),
        };
        let log =
            File::options().create(true).append(true).open(self.path(&format!("{name}.log")))?;
        let agent = Process::start_helper(command.stderr(log))?
            .with_context(|| format!("{name} didn't start"))?;
        self.agents.resize_with(self.agents.len().max(rover + 1), || None);
        self.agents[rover] = Some(agent);
        Ok(())
    }

    pub fn switch_off(&mut self, rover: usize) {
        self.agents[rover] = None;
    }

    /// Waits until the rovers that are on have each other, and no others, in reach.
    pub fn meet(&self) -> anyhow::Result<()> {
        let on =
            Vec::from_iter((0..self.agents.len()).filter(|&rover| self.agents[rover].is_some()));
        on.iter().try_for_each(|&rover| {
            wait_for("the rovers to meet", Duration::from_millis(100), || {
                let status = self.ask(rover, &["status"])?;
                let peers = status["peers"].as_array().into_iter().flatten();
                Ok(peers.filter(|peer| peer["reachable"] == true).count() + 1 == on.len())
            })
        })
    }

    /// Runs the host tool on a rover, and returns its result.
    pub fn ask(&self, rover: usize, arguments: &[&str]) -> anyhow::Result<Value> {
        // On a radio, each rover has a loopback interface of its own.
        let agent = loopback(if self.radio.is_some() { 0 } else { rover });
        let mut command = self.program(rover, "caravan");
        command.args(arguments).args(["--json", "--agent", &agent, "--key-file", "fleet.key"]);
        let output = command.stdin(Stdio::null()).output()?;
        let said = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "caravan {arguments:?}: {said}");
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    /// A client for a rover on loopback.
    pub fn client(&self, rover: usize) -> anyhow::Result<Client> {
        Ok(Client::new(loopback(rover), &FleetKey::load(&self.path("fleet.key"))?))
    }

    fn program(&self, rover: usize, name: &str) -> Command {
        let mut command = self
            .radio
            .map_or_else(|| Command::new("env"), |radio| radio.network.command(Some(rover)));
        command.arg(self.programs.join(name)).current_dir(self.folder.path());
        command
    }
}

impl System for Caravan<'_> {
    fn processes(&self) -> Vec<u32> {
        self.agents.iter().flatten().map(Process::id).collect()
    }

    fn inbox(&self) -> PathBuf {
        self.path("files")
    }

    fn store(&self, _: TestData) -> anyhow::Result<()> {
        let stored = self.ask(0, &["put", "files", "--wait", "safe"])?;
        ensure!(stored["survives"] == 2, "the put ended as {stored}");
        Ok(())
    }

    /// Reads the files back with the origin and one other rover gone.
    fn check(&mut self, files: TestData) -> anyhow::Result<()> {
        (0..2).for_each(|rover| self.switch_off(rover));
        self.ask(2, &["get", "files", "back"])?;
        files.check(&self.path("back"))
    }
}

fn loopback(rover: usize) -> String {
    format!("127.0.0.1:{}", usize::from(DEFAULT_PORT) + rover)
}
