//! Tells an agent that hangs from one whose answer takes long.
//!
//! The kernel keeps the connections of either open. So a caller that has waited a while calls
//! again, which only an agent that is running can answer.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::api::Request;
use crate::handshake::{DialError, Dialler, Purpose};

const PAUSE: Duration = Duration::from_secs(10);
/// So many calls in a row must go unanswered, so that a gap in the radio ends nothing.
const CALLS: usize = 3;

pub struct Liveness(pub Arc<Dialler>, pub SocketAddr);

impl Liveness {
    /// Waits for `work` for as long as the agent lives.
    pub async fn watch<T, E: From<io::Error>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        tokio::select! {
            biased;
            done = work => done,
            () = self.stops() => Err(io::Error::other("it has stopped answering").into()),
        }
    }

    async fn stops(&self) {
        let mut unanswered = 0;
        while unanswered < CALLS {
            tokio::time::sleep(PAUSE).await;
            // Boxed, since every part of an upload would otherwise carry a handshake's state.
            let call = Box::pin(self.0.dial(self.1, &Purpose::Call(Request::Roster))).await;
            unanswered = if matches!(call, Err(DialError::Silent)) { unanswered + 1 } else { 0 };
        }
    }
}
