//! Programs that end with whatever started them.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use rustix::process::{Pid, Signal, kill_process};

/// How long a program that is asked to stop has, before it is killed.
const GRACE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(10);

/// Dropping it ends the program.
pub struct Process(Child);

impl Process {
    /// Starts a program.
    pub fn start(command: &mut Command) -> anyhow::Result<Self> {
        spawn(command).map(Self)
    }

    /// Starts a program, and waits until it prints a line to say that it is ready. `None` if it ends instead.
    pub fn start_helper(command: &mut Command) -> anyhow::Result<Option<Self>> {
        let mut helper = Self::start(as_helper(command))?;
        let line = helper.0.stdout.as_mut().and_then(|it| BufReader::new(it).lines().next());
        Ok(line.transpose()?.map(|_| helper))
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// How it has ended, if it has.
    pub fn ended(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok()?
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Until it has been waited for, its id can be nobody else's.
        if self.ended().is_none() && kill_process(Pid::from_child(&self.0), Signal::TERM).is_ok() {
            let deadline = Instant::now() + GRACE;
            while self.ended().is_none() && Instant::now() < deadline {
                sleep(POLL);
            }
        }
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

/// Runs a program to its end, and returns what it printed once it had read `input`.
pub fn run(command: &mut Command, input: &str) -> anyhow::Result<String> {
    let mut child = spawn(as_helper(command).stdin(Stdio::piped()).stderr(Stdio::piped()))?;
    let written = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
    let Output { status, stdout, stderr } = child.wait_with_output()?;
    let said = String::from_utf8_lossy(&stderr).trim().replace('\n', " ");
    ensure!(status.success(), "{:?} failed: {said}", command.get_program());
    written.transpose()?;
    Ok(String::from_utf8(stdout)?)
}

/// Has `ip` or `tc` run a script, with one command on each line.
pub fn batch(program: &mut Command, script: &str) -> anyhow::Result<()> {
    run(program.args(["-batch", "-"]), script).map(drop)
}

/// Runs this program again in its place, in a new network namespace and with the environment
/// variable `marker` set. It returns only if that fails.
pub fn restart_in_new_namespace(marker: &str) -> anyhow::Result<()> {
    let mut again = Command::new("unshare");
    again.args(["--net", "--"]).arg(std::env::current_exe()?).args(std::env::args_os().skip(1));
    Err(again.env(marker, "1").exec()).context("can't run unshare; install util-linux")
}

/// In a group of its own, it doesn't get the terminal's Ctrl-C before its owner does.
fn as_helper(command: &mut Command) -> &mut Command {
    command.stdout(Stdio::piped()).process_group(0)
}

fn spawn(command: &mut Command) -> anyhow::Result<Child> {
    let program = command.get_program().to_owned();
    command.spawn().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => {
            anyhow!("{program:?} isn't installed; namespaces need iproute2 and util-linux")
        }
        _ => anyhow!("can't start {program:?}: {error}"),
    })
}
