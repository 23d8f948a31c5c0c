//! `--metrics`: the rover's figures, for Prometheus to scrape.
//!
//! The `census` counts its files, `exposition` writes the figures out, and `http` serves them.

mod census;
mod exposition;
mod http;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;

use self::census::Counter;
pub use self::census::{census, risks};
use crate::Agent;

const RETRY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct State {
    counter: Counter,
    /// Why the metrics aren't being served.
    problem: watch::Sender<Option<String>>,
}

impl State {
    /// What needs a person's attention, for `status`.
    pub fn warnings(&self) -> Vec<String> {
        self.problem.borrow().iter().cloned().collect()
    }
}

/// Starts its tasks, once the agent listens. The catalog may still be loading.
pub fn start(agent: &Arc<Agent>, address: Option<SocketAddr>) {
    if let Some(address) = address {
        tokio::spawn(serve(agent.clone(), address));
    }
}

/// Storage doesn't wait for a port that is taken, or for an address that comes up late.
async fn serve(agent: Arc<Agent>, address: SocketAddr) {
    let listener = loop {
        match TcpListener::bind(address).await {
            Ok(listener) => break listener,
            Err(error) => {
                let problem = format!(
                    "can't serve metrics on {address} yet: {error}; if this lasts, change --metrics"
                );
                if agent.metrics.problem.send_replace(Some(problem.clone())).is_none() {
                    log::warn!("{problem}");
                }
                tokio::time::sleep(RETRY).await;
            }
        }
    };
    agent.metrics.problem.send_replace(None);
    log::info!("metrics are at http://{}/metrics", listener.local_addr().unwrap_or(address));
    http::serve(agent, listener, address.ip().is_loopback()).await;
}
