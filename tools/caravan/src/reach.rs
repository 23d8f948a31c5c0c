//! Finds the agent that a command is for.

use std::path::PathBuf;

use anyhow::bail;
use caravan_agent::{Client, FleetKey, locate, parse_peer};

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching an agent")]
pub struct Reach {
    /// The agent to use [default: the one on this machine's port 7410]
    #[arg(long, value_name = "HOST:PORT", env = "CARAVAN_AGENT", value_parser = parse_peer)]
    agent: Option<String>,
    /// The fleet's key [default: that of this machine's agent]
    #[arg(long, value_name = "FILE", env = "CARAVAN_KEY_FILE")]
    key_file: Option<PathBuf>,
}

impl Reach {
    pub async fn client(self) -> anyhow::Result<Client> {
        let local =
            if self.agent.is_some() && self.key_file.is_some() { None } else { locate().await };
        let (local_agent, local_key) =
            local.map(|local| (local.address.to_string(), local.key_file)).unzip();
        let Some(key_file) = self.key_file.or(local_key) else {
            if self.agent.is_some() {
                bail!(crate::exit::Usage(
                    "no fleet key: give --key-file, or set CARAVAN_KEY_FILE".into()
                ));
            }
            bail!(
                "no agent is running on this machine's default port; start one, or name one with \
                 --agent and --key-file (or CARAVAN_AGENT and CARAVAN_KEY_FILE)"
            );
        };
        let default = || format!("127.0.0.1:{}", caravan_agent::DEFAULT_PORT);
        Ok(Client::new(
            self.agent.or(local_agent).unwrap_or_else(default),
            &FleetKey::load(&key_file)?,
        ))
    }
}
