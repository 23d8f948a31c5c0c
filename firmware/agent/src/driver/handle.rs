//! How other tasks and threads reach the core.

use std::future::pending;
use std::sync::Arc;

use caravan_core::Event;
use caravan_core::wire::Hello;
use caravan_hal::Report;
use tokio::sync::{mpsc, oneshot};

use super::Core;

/// Senders wait once this many inputs are queued.
const MAX_QUEUED: usize = 256;

type Input = Box<dyn FnOnce(&mut Core) + Send>;
pub type Inbox = mpsc::Receiver<Input>;

#[derive(Clone)]
pub struct Driver {
    /// Who this rover is.
    pub hello: Arc<Hello>,
    inputs: mpsc::Sender<Input>,
}

impl Driver {
    pub fn new(hello: Hello) -> (Self, Inbox) {
        let (inputs, inbox) = mpsc::channel(MAX_QUEUED);
        (Self { hello: hello.into(), inputs }, inbox)
    }

    pub async fn event(&self, event: Event) {
        self.inputs.send(Box::new(|core| core.handle(event))).await.ok();
    }

    pub fn blocking_event(&self, event: Event) {
        self.inputs.blocking_send(Box::new(|core| core.handle(event))).ok();
    }

    pub fn blocking_report(&self, report: Report) {
        self.inputs.blocking_send(Box::new(|core| core.on_report(report))).ok();
    }

    /// Runs `work` on the core, between events. Once the agent is stopping, it never returns.
    pub async fn with<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core) -> R + Send + 'static,
    ) -> R {
        let (reply, result) = oneshot::channel();
        self.inputs.send(Box::new(|core| drop(reply.send(work(core))))).await.ok();
        match result.await {
            Ok(result) => result,
            Err(_) => pending().await,
        }
    }

    /// Returns once every earlier event has been handled, and its actions carried out.
    pub async fn flush(&self) {
        self.with(|_| ()).await;
    }

    /// Waits until `condition` holds. It is tested now, and after each event.
    pub async fn until(&self, mut condition: impl FnMut(&Core) -> bool + Send + 'static) {
        // The waiter holds the sender, so removing the waiter ends the wait.
        let (alive, over) = oneshot::channel::<()>();
        let waiter = move |core: &Core| alive.is_closed() || condition(core);
        self.with(|core| core.waiters.push(Box::new(waiter))).await;
        over.await.ok();
    }

    /// A future that ends once the catalog has changed since this call. Make it before reading the
    /// catalog, so that no change is missed.
    pub async fn next_change(&self) -> impl Future<Output = ()> {
        let seen = self.with(|core| core.catalog_changes).await;
        self.until(move |core| core.catalog_changes != seen)
    }
}
