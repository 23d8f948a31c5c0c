//! Starts agents in a scratch folder, and runs the host tool against them.

pub mod data;
pub mod field;
mod fleet;
mod loopback;
mod process;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::Command;

use caravan_protocol::{Client, FleetKey};
use rustix::process::{Pid, Signal, WaitOptions, waitpid};
use serde_json::Value;
use tempfile::TempDir;

pub use self::loopback::relay;
pub use self::process::{PATIENCE, Process, fail, succeed, wait_for, wait_to_get};

pub const CARAVAN: &str = env!("CARGO_BIN_EXE_caravan");
pub const MIB: u64 = 1 << 20;

pub struct Rig {
    agents: BTreeMap<String, Agent>,
    folder: TempDir,
    /// The loopback address of its agents and listeners.
    ip: Ipv4Addr,
}

struct Agent {
    process: Process,
    address: String,
    /// The network namespace that it and its commands run in.
    namespace: Option<String>,
}

impl Rig {
    /// A fleet key, and no agents.
    pub fn empty() -> Self {
        let (folder, ip) = (tempfile::tempdir().unwrap(), loopback::own_address());
        let rig = Self { agents: BTreeMap::new(), folder, ip };
        succeed(rig.tool(None).args(["keygen", "fleet.key"]));
        rig
    }

    /// Agents r1, r2 and so on, on loopback, that have all met.
    pub fn of(rovers: usize) -> Self {
        Self::with_flags(rovers, &[])
    }

    /// The same, with these flags for each.
    pub fn with_flags(rovers: usize, flags: &[&str]) -> Self {
        let mut rig = Self::empty();
        (1..=rovers).for_each(|rover| rig.start(&format!("r{rover}"), flags));
        rig.wait_until_met();
        rig
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn address(&self, rover: &str) -> &str {
        &self.agents[rover].address
    }

    /// A free port beside the agents', and its address.
    pub fn listen(&self) -> (TcpListener, String) {
        let listener = TcpListener::bind((self.ip, 0)).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        (listener, address)
    }

    /// Starts an agent on loopback, and tells it of those that are running.
    pub fn start(&mut self, name: &str, flags: &[&str]) {
        let mut command = self.tool(None);
        command.arg("agent");
        self.start_as(name, command, flags);
    }

    /// Like `start`, with another program for the agent.
    pub fn start_as(&mut self, name: &str, mut command: Command, flags: &[&str]) {
        command.args(self.agents.values().flat_map(|agent| ["--peer", &agent.address]));
        command.args(["--listen", &format!("{}:0", self.ip)]);
        self.launch(name, None, command.args(flags));
    }

    /// Starts an agent in a network namespace, with only these flags to find its peers by.
    pub fn start_in(&mut self, namespace: &str, name: &str, flags: &[&str]) {
        self.launch(name, Some(namespace), self.tool(Some(namespace)).arg("agent").args(flags));
    }

    pub fn kill(&mut self, rover: &str) {
        self.agents.remove(rover).unwrap();
    }

    pub fn kill_all(&mut self, rovers: &[&str]) {
        rovers.iter().for_each(|rover| self.kill(rover));
    }

    /// Stops an agent in its tracks. The kernel goes on accepting connections for it.
    pub fn freeze(&self, rover: &str) {
        let process = &self.agents[rover].process;
        process.signal(Signal::STOP);
        waitpid(Some(Pid::from_child(process)), WaitOptions::UNTRACED).unwrap();
    }

    /// Does `work` while an agent is frozen, so that no file in its folder comes or goes.
    pub fn while_frozen(&self, rover: &str, work: impl FnOnce()) {
        self.freeze(rover);
        work();
        self.agents[rover].process.signal(Signal::CONT);
    }

    /// Waits for an agent to restart itself, which gives it another port.
    pub fn follow_restart(&mut self, rover: &str) {
        wait_for(&format!("{rover} to restart"), || self.log(rover).contains("restarting"));
        self.read_address(rover);
    }

    pub fn pid(&self, rover: &str) -> u32 {
        self.agents[rover].process.id()
    }

    pub fn log(&self, rover: &str) -> String {
        fs::read_to_string(self.path(&format!("{rover}.log"))).unwrap()
    }

    /// The host tool, pointed at no agent.
    pub fn tool(&self, namespace: Option<&str>) -> Command {
        let mut command = Command::new(if namespace.is_some() { "ip" } else { CARAVAN });
        command.args(
            namespace.into_iter().flat_map(|namespace| ["netns", "exec", namespace, CARAVAN]),
        );
        command
            .current_dir(self.folder.path())
            .env_remove("CARAVAN_AGENT")
            .env_remove("CARAVAN_KEY_FILE");
        // The user's own fleet must stay out of reach.
        command.env_remove("CARAVAN_FLEET").env("XDG_CONFIG_HOME", self.path("config"));
        command.env("CARAVAN_STOP_WITH_PARENT", "1");
        command
    }

    /// The host tool, pointed at `rover`. In a namespace, it finds the agent by itself.
    pub fn command(&self, rover: &str, arguments: &[impl AsRef<OsStr>]) -> Command {
        let agent = &self.agents[rover];
        let mut command = self.tool(agent.namespace.as_deref());
        if agent.namespace.is_none() {
            command.env("CARAVAN_AGENT", &agent.address).env("CARAVAN_KEY_FILE", "fleet.key");
        }
        command.args(arguments);
        command
    }

    /// For requests that a test has to pace itself.
    pub fn client(&self, rover: &str) -> Client {
        let key = FleetKey::load(&self.path("fleet.key")).unwrap();
        Client::new(self.address(rover).to_owned(), &key)
    }

    pub fn run(&self, rover: &str, arguments: &[&str]) -> String {
        succeed(&mut self.command(rover, arguments))
    }

    pub fn json(&self, rover: &str, arguments: &[&str]) -> Value {
        serde_json::from_str(&succeed(self.command(rover, arguments).arg("--json"))).unwrap()
    }

    fn launch(&mut self, name: &str, namespace: Option<&str>, command: &mut Command) {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.path(&format!("{name}.log")))
            .unwrap();
        command
            .args(["--name", name, "--data-dir", name, "--key-file", "fleet.key"])
            .current_dir(self.folder.path());
        let (process, namespace) =
            (Process::heard(command.stderr(log)), namespace.map(str::to_owned));
        self.agents.insert(name.to_owned(), Agent { process, address: String::new(), namespace });
        self.read_address(name);
    }

    fn read_address(&mut self, rover: &str) {
        let agent = self.agents.get_mut(rover).unwrap();
        let line = agent.process.read_until(b'\n');
        let address = line.split_whitespace().next_back();
        agent.address = address.unwrap_or_else(|| panic!("{rover} didn't start")).to_owned();
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.agents.keys().for_each(|rover| eprintln!("--- {rover}\n{}", self.log(rover)));
        }
    }
}

/// The folder of recordings and judges that the repository doesn't carry.
pub fn shared() -> PathBuf {
    std::env::var_os("CARAVAN_SHARED").expect("CARAVAN_SHARED names the shared folder").into()
}
