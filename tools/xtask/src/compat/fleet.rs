//! Runs agents and host tools of two releases in a scratch folder, on loopback.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use serde_json::Value;
use tempfile::TempDir;

use super::fields::Fields;
use crate::programs::output_of;

const PATIENCE: Duration = Duration::from_secs(120);
/// The agents of both releases start from this file, which has nearly every key of the old one.
const CONFIG: &str = include_str!("agent.toml");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Release {
    Old,
    New,
}

pub struct Fleet {
    pub running: BTreeMap<String, Agent>,
    /// What each release's host tool has printed.
    pub fields: [Fields; 2],
    addresses: BTreeMap<String, String>,
    programs: [PathBuf; 2],
    pub folder: TempDir,
}

pub struct Agent {
    pub release: Release,
    process: Child,
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

impl Fleet {
    /// `old` and `new` are the folders of the programs.
    pub fn new(old: &Path, new: &Path) -> anyhow::Result<Self> {
        let folder = tempfile::tempdir_in(crate::target_dir()?.join("compat"))?;
        fs::write(folder.path().join("agent.toml"), CONFIG)?;
        let (running, fields, addresses) = Default::default();
        Ok(Self { running, fields, addresses, programs: [old.into(), new.into()], folder })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn command(&self, release: Release, program: &str, line: &str) -> Command {
        let mut command = Command::new(self.programs[release as usize].join(program));
        // The user's own fleet must stay out of reach.
        command.env_clear().env("HOME", self.folder.path());
        command.args(line.split(' ')).current_dir(&self.folder);
        command
    }

    /// Starts a rover's agent, in place of any that runs, on the same address and folders.
    pub fn start(&mut self, rover: &str, release: Release) -> anyhow::Result<()> {
        self.running.remove(rover);
        fs::create_dir_all(self.path(&format!("{rover}-spool")))?;
        // Agents go on calling a stopped rover's port, so they keep off the shared address.
        let host = if cfg!(target_os = "linux") { "127.255.0.74:0" } else { "127.0.0.1:0" };
        let listen = self.addresses.get(rover).map_or(host, String::as_str);
        let line = format!(
            "--config agent.toml --name {rover} --listen {listen} --data-dir {rover} --spool {rover}-spool --record {rover}-{release:?}-flight"
        );
        let log = self.path(&format!("{rover}.log"));
        let mut command = self.command(release, "caravand", &line);
        command.args(self.running.keys().flat_map(|peer| ["--peer", &self.addresses[peer]]));
        command
            .stdout(Stdio::piped())
            .stderr(File::options().create(true).append(true).open(&log)?);
        let (mut agent, mut greeting) =
            (Agent { release, process: command.spawn()? }, String::new());
        BufReader::new(agent.process.stdout.as_mut().context("no pipe")?)
            .read_line(&mut greeting)?;
        let Some(address) = greeting.split_whitespace().next_back() else {
            let log = fs::read_to_string(log)?;
            bail!(
                "{rover}'s {release:?} agent didn't start: {}",
                log.lines().last().unwrap_or_default()
            );
        };
        self.addresses.insert(rover.into(), address.into());
        self.running.insert(rover.into(), agent);
        Ok(())
    }

    /// Runs a host tool's command, which must succeed, through this rover or with no agent.
    pub fn run(&mut self, tool: Release, rover: Option<&str>, line: &str) -> anyhow::Result<Value> {
        let mut command = self.command(tool, "caravan", &format!("{line} --json"));
        if let Some(rover) = rover {
            command.args(["--agent", &self.addresses[rover], "--key-file", "fleet.key"]);
        }
        let context =
            || format!("the {tool:?} tool's `{line}`, through {}", rover.unwrap_or("no agent"));
        let printed = serde_json::from_slice(&output_of(&mut command).with_context(context)?)?;
        self.fields[tool as usize].note(line.split(' ').next().unwrap_or_default(), &printed);
        Ok(printed)
    }

    /// Replays a flight log. Only the core that wrote a log promises to confirm its decisions, so
    /// this goes by what the tool prints and not by its exit status.
    pub fn replay(&mut self, tool: Release, log: &str) -> anyhow::Result<Value> {
        let line = format!("replay {log} --explain all --json");
        let output = self.command(tool, "caravan", &line).output()?;
        let said = String::from_utf8_lossy(&output.stderr);
        let printed = serde_json::from_slice(&output.stdout)
            .with_context(|| format!("the {tool:?} tool's `{line}` failed: {said}"))?;
        self.fields[tool as usize].note("replay", &printed);
        Ok(printed)
    }

    /// Waits until every running rover's answer to a command passes a test.
    pub fn wait_for(
        &mut self,
        what: &str,
        tool: Release,
        line: &str,
        passes: impl Fn(&str, &Value) -> bool,
    ) -> anyhow::Result<()> {
        let deadline = Instant::now() + PATIENCE;
        for rover in Vec::from_iter(self.running.keys().cloned()) {
            let mut answer = self.run(tool, Some(&rover), line)?;
            while !passes(&rover, &answer) {
                if Instant::now() > deadline {
                    bail!("gave up waiting for {what}; {rover}'s `{line}` says {answer}");
                }
                std::thread::sleep(Duration::from_millis(300));
                answer = self.run(tool, Some(&rover), line)?;
            }
        }
        Ok(())
    }
}
