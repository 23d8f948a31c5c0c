//! `--metrics`: the rover's figures, for Prometheus to scrape.

mod exposition;
mod http;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::status::Reporter;

const RETRY: Duration = Duration::from_secs(2);

/// Storage doesn't wait for a port that is taken, or for an address that comes up late.
/// Until then, `warning` says why they aren't served.
pub async fn serve(
    reporter: Arc<Reporter>,
    address: SocketAddr,
    warning: watch::Sender<Option<String>>,
) {
    let listener = loop {
        match TcpListener::bind(address).await {
            Ok(listener) => break listener,
            Err(error) => {
                let problem = format!(
                    "can't serve metrics on {address} yet: {error}; if this lasts, change --metrics"
                );
                if warning.send_replace(Some(problem.clone())).is_none() {
                    log::warn!("{problem}");
                }
                tokio::time::sleep(RETRY).await;
            }
        }
    };
    warning.send_replace(None);
    log::info!("metrics are at http://{}/metrics", listener.local_addr().unwrap_or(address));
    http::serve(reporter, listener, address.ip().is_loopback()).await;
}
