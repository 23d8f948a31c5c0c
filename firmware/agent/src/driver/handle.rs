//! How other tasks and threads reach the driver.

use std::future::pending;

use caravan_core::Event;
use caravan_hal::Report;
use tokio::sync::{mpsc, oneshot};

use super::Driver;

/// Senders wait once this many inputs are queued.
const MAX_QUEUED: usize = 256;

type Input = Box<dyn FnOnce(&mut Driver) + Send>;

#[derive(Clone)]
pub struct Handle(mpsc::Sender<Input>);

pub struct Inbox(mpsc::Receiver<Input>);

impl Handle {
    pub fn new() -> (Self, Inbox) {
        let (sender, receiver) = mpsc::channel(MAX_QUEUED);
        (Self(sender), Inbox(receiver))
    }

    pub async fn event(&self, event: Event) {
        self.0.send(Box::new(|driver| driver.handle(event))).await.ok();
    }

    pub fn blocking_event(&self, event: Event) {
        self.0.blocking_send(Box::new(|driver| driver.handle(event))).ok();
    }

    pub fn blocking_report(&self, report: Report) {
        self.0.blocking_send(Box::new(|driver| driver.on_report(report))).ok();
    }

    /// Runs `work` on the driver, between events. Once the agent is stopping, it never returns.
    pub async fn with<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Driver) -> R + Send + 'static,
    ) -> R {
        let (reply, result) = oneshot::channel();
        self.0.send(Box::new(|driver| drop(reply.send(work(driver))))).await.ok();
        match result.await {
            Ok(result) => result,
            Err(_) => pending().await,
        }
    }
}

impl Inbox {
    pub(super) async fn next(&mut self) -> Input {
        self.0.recv().await.expect("the driver holds a handle to itself")
    }
}
