//! Tells systemd when the agent is ready, and that it is still alive.
//!
//! Each sign of life waits for an answer from the driver, so a core that has hung gets the agent
//! restarted. A rebuild of the index counts as life too: a restart would only begin it again.
//! An agent that starts itself afresh keeps its process id and its environment, and carries on.

use std::pin::pin;
use std::sync::mpsc;
use std::time::Duration;
use std::{env, io, thread};

use sd_notify::NotifyState;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::queries::Queries;

/// The longest time between two reports. The watchdog may ask for less.
const REPORT_EVERY: Duration = Duration::from_secs(2);

/// Starts reporting, if systemd has asked for that. `warning` says why a report failed to go.
pub fn start(
    Queries { store, driver }: Queries,
    warning: watch::Sender<Option<String>>,
) -> io::Result<()> {
    let Some(socket) = env::var("NOTIFY_SOCKET").ok().filter(|name| !name.is_empty()) else {
        return Ok(());
    };
    // Sending blocks while systemd is busy, so it has a thread. A report that can't wait is dropped.
    let (reports, queue) = mpsc::sync_channel::<String>(1);
    thread::Builder::new().name("systemd".into()).spawn(move || {
        for error in queue.iter().filter_map(|state| notify(&socket, &state).err()) {
            let message = format!(
                "a report to systemd failed, so it may restart this agent: {error}; check NOTIFY_SOCKET"
            );
            if warning.send_replace(Some(message.clone())).is_none() {
                log::warn!("{message}");
            }
        }
    })?;
    let watchdog = sd_notify::watchdog_enabled().filter(|limit| !limit.is_zero());
    let pause = watchdog.map_or(REPORT_EVERY, |limit| REPORT_EVERY.min(limit / 4));
    let report = move |state: &str| drop(reports.try_send(state.to_owned()));
    tokio::spawn(async move { watch(pause, || driver.flush(), || store.progress(), report).await });
    Ok(())
}

/// An agent that rebuilds its index is ready: `status` answers, and other requests wait.
fn notify(socket: &str, state: &str) -> io::Result<()> {
    let states = [NotifyState::Ready, NotifyState::Watchdog, NotifyState::Status(state)];
    // sd-notify takes every name for a path, but systemd may name an abstract socket.
    let Some(name) = socket.strip_prefix('@') else { return sd_notify::notify(&states) };
    let lines = states.map(|state| state.to_string()).join("\n");
    let sender = socket2::Socket::new(socket2::Domain::UNIX, socket2::Type::DGRAM, None)?;
    sender.send_to(lines.as_bytes(), &socket2::SockAddr::unix(format!("\0{name}"))?).map(drop)
}

/// Reports every `pause`, for as long as `ask` is answered or the index is `rebuilding`.
async fn watch<Answer: Future<Output = ()>>(
    pause: Duration,
    ask: impl Fn() -> Answer,
    rebuilding: impl Fn() -> Option<u8>,
    report: impl Fn(&str),
) {
    let rebuild = || rebuilding().map(|percent| format!("Rebuilding the index, {percent}% done"));
    loop {
        // One question stays open, so that a driver yet to start doesn't find its queue full.
        let mut answer = pin!(ask());
        while timeout(pause, &mut answer).await.is_err() {
            if let Some(state) = rebuild() {
                report(&state);
            }
        }
        report(rebuild().as_deref().unwrap_or("Running"));
        sleep(pause).await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};
    use std::future::pending;

    use super::*;

    /// What is reported by the time that `looks` have been taken at a rebuild that goes through
    /// `progress`, if the driver answers only `answers` times.
    async fn reports(answers: usize, progress: &[u8], looks: usize) -> Vec<String> {
        let (asked, looked, said) = (Cell::new(0), Cell::new(0), RefCell::new(Vec::new()));
        let ask = || async {
            if asked.replace(asked.get() + 1) >= answers {
                pending().await
            }
        };
        let rebuilding = || progress.get(looked.replace(looked.get() + 1)).copied();
        let report = |state: &str| said.borrow_mut().push(state.to_owned());
        let enough = async {
            while looked.get() < looks {
                tokio::task::yield_now().await;
            }
        };
        tokio::select! {
            () = watch(Duration::from_millis(1), ask, rebuilding, report) => {}
            () = enough => {}
        }
        said.take()
    }

    #[tokio::test]
    async fn signs_of_life_stop_when_the_driver_does() {
        assert_eq!(reports(2, &[], 10).await, ["Running", "Running"]);
    }

    #[tokio::test]
    async fn a_rebuild_stands_in_for_the_driver_only_while_it_lasts() {
        assert_eq!(
            reports(0, &[0, 60], 10).await,
            ["Rebuilding the index, 0% done", "Rebuilding the index, 60% done"]
        );
    }
}
