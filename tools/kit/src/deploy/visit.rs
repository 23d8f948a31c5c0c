//! One rover's turn: ask what it has, send it its bundle, and have it install that.

use std::collections::BTreeMap;
use std::time::Duration;

use caravan_cli::fleet::RoverEntry;
use caravan_cli::output::size;
use console::Term;

use super::ssh::{Ended, Ssh};
use super::{Args, Outcome};
use crate::bundle::Bundle;
use crate::package::Package;

const PROBE: &str = include_str!("../../rover/probe.sh");
const SUDO_WITH_PASSWORD: &str = "sudo -S -k -p ''";
const PASSWORD_TRIES: usize = 3;
const LONGEST_WAIT_SECONDS: f64 = 1e9;
/// Exit statuses of `install.sh`.
const REFUSED: i32 = 10;
const ROLLED_BACK: i32 = 11;

/// What lasts from one rover to the next.
pub struct Round<'a> {
    pub args: &'a Args,
    pub package: &'a Package,
    /// The line that sudo last accepted. Rovers tend to share a password.
    pub password: Option<String>,
}

impl Round<'_> {
    /// Returns how it went, and a sentence about that.
    pub fn visit(
        &mut self,
        rover: &RoverEntry,
        bundle: &Bundle,
    ) -> anyhow::Result<(Outcome, String)> {
        let (RoverEntry { name, login, .. }, args) = (rover, self.args);
        let ssh = Ssh { login, config: args.ssh_config.as_deref() };
        let unreachable = |ended: Ended| {
            let why = ended.complaint.trim_end_matches('.');
            Ok((Outcome::Unreachable, format!("{why}; check that ssh logs in to {login}")))
        };

        log::info!("{name}: logging in to {login}");
        let mut facts = BTreeMap::new();
        // A login may print its own greeting too.
        let probed = ssh.run("sh -s", PROBE.as_bytes(), |line| {
            let fact = line.strip_prefix("caravan-").and_then(|fact| fact.split_once(' '));
            facts.extend(fact.map(|(key, value)| (key.to_owned(), value.to_owned())));
        })?;
        let fact = |key| facts.get(key).map(String::as_str);
        if probed.status.is_none() {
            return unreachable(probed);
        }
        let Some(architecture) = fact("architecture") else {
            return refuse(&match &*probed.complaint {
                "" => "it has no dpkg; use Raspberry Pi OS, Debian or Ubuntu".to_owned(),
                complaint => format!("it runs no commands for this user: {complaint}"),
            });
        };
        if let Some(misfit) = self.package.misfit(architecture) {
            return refuse(&misfit);
        }
        if fact("stamp") == Some(&bundle.stamp) && !args.force {
            return Ok((Outcome::Unchanged, format!("runs {} already", self.package.version)));
        }
        let (sudo, password) = match fact("root") {
            Some("already") => ("", String::new()),
            Some(_) => ("sudo -n", String::new()),
            None => match self.password_for(&ssh)? {
                Ok(password) => (SUDO_WITH_PASSWORD, password),
                Err(why) => return refuse(&why),
            },
        };

        log::info!("{name}: sending {}", size(self.package.bytes.len() as u64));
        let folder = format!("/var/tmp/caravan-deploy-{:016x}", crate::random());
        let unpack = format!(
            "sh -c 'mkdir -m 700 {folder} || exit; tar -xm --no-same-owner -C {folder} || {{ rm -rf {folder}; exit 1; }}'"
        );
        let sent = ssh.run(&unpack, &bundle.tar()?, drop)?;
        match sent.status {
            Some(0) => {}
            Some(_) => return refuse(&format!("its /var/tmp takes no files: {}", sent.complaint)),
            None => return unreachable(sent),
        }

        let install = format!("{sudo} sh {folder}/install.sh {}", script_arguments(args));
        let mut result = None;
        let ended =
            ssh.run(&install, password.as_bytes(), |line| match line.strip_prefix("result: ") {
                Some(sentence) => result = Some(sentence.to_owned()),
                None => log::info!("{name}: {line}"),
            })?;
        Ok(judge(&ended, result))
    }

    /// A line that sudo accepts on this rover, or why there is none.
    fn password_for(&mut self, ssh: &Ssh) -> anyhow::Result<Result<String, String>> {
        let (terminal, mut why) = (Term::stderr(), "there is no terminal to ask on".to_owned());
        let mut known = self.password.clone();
        for _ in 0..PASSWORD_TRIES {
            let line = match known.take() {
                Some(line) => line,
                None if terminal.is_term() => {
                    terminal.write_str(&format!("Password for sudo on {}: ", ssh.login))?;
                    terminal.read_secure_line()? + "\n"
                }
                None => break,
            };
            let tried = ssh.run(&format!("{SUDO_WITH_PASSWORD} true"), line.as_bytes(), drop)?;
            if tried.status == Some(0) {
                return Ok(Ok(self.password.insert(line).clone()));
            }
            why = tried.complaint;
        }
        Ok(Err(format!(
            "sudo wants a password, and {why}; run this in a terminal, as a user who may use sudo there"
        )))
    }
}

/// What `install.sh` is run with. It counts whole seconds, in numbers that any shell can add.
fn script_arguments(args: &Args) -> String {
    let whole = |span: Duration| span.as_secs_f64().ceil().min(LONGEST_WAIT_SECONDS);
    let force = if args.force { " force" } else { "" };
    let one_way = if args.one_way { " one-way" } else { "" };
    format!("deploy {} {}{force}{one_way}", whole(args.timeout), whole(args.settle))
}

fn refuse(why: &str) -> anyhow::Result<(Outcome, String)> {
    Ok((Outcome::Refused, why.to_owned()))
}

/// Reads the exit status of `install.sh`.
fn judge(ended: &Ended, result: Option<String>) -> (Outcome, String) {
    const LOG: &str = "/var/lib/caravan-deploy/last.log";
    match (ended.status, result) {
        (Some(0), Some(result)) => (Outcome::Installed, result),
        (Some(REFUSED), Some(result)) => (Outcome::Refused, result),
        (Some(ROLLED_BACK), Some(result)) => (Outcome::RolledBack, result),
        (Some(_), Some(result)) => (Outcome::Failed, result),
        (Some(_), None) => (
            Outcome::Failed,
            format!("the install stopped short; see {LOG} on the rover. {}", ended.complaint),
        ),
        (None, _) => (
            Outcome::Unknown,
            format!(
                "the connection dropped. The rover finishes or rolls back by itself, and {LOG} there says which; deploy again to go on"
            ),
        ),
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args as _, Command, FromArgMatches};

    use super::*;

    #[test]
    fn the_script_gets_whole_seconds_however_they_were_typed() {
        let arguments = |line: &str| {
            let matches =
                Args::augment_args(Command::new("deploy")).get_matches_from(line.split(' '));
            script_arguments(&Args::from_arg_matches(&matches).unwrap())
        };
        assert_eq!(arguments("deploy"), "deploy 60 10");
        assert_eq!(arguments("deploy --timeout 1.5 --settle 0 --one-way"), "deploy 2 0 one-way");
        assert_eq!(arguments("deploy --timeout 1e18 --force"), "deploy 1000000000 10 force");
    }
}
