//! Runs a few requests to the store at once, while the fleet goes on being read.

use std::collections::VecDeque;
use std::sync::Arc;

use caravan_bucket::Error;
use tokio::sync::oneshot;

use super::archive::Archive;

/// Jobs that are each about one `Subject`. An error that every job would meet ends them all.
pub struct Workers<Subject, T> {
    archive: Arc<Archive>,
    at_once: usize,
    running: VecDeque<oneshot::Receiver<(Subject, Result<T, Error>)>>,
    done: Vec<(Subject, Result<T, Error>)>,
}

impl<Subject: Send + 'static, T: Send + 'static> Workers<Subject, T> {
    pub fn new(archive: &Arc<Archive>, at_once: usize) -> Self {
        Self { archive: archive.clone(), at_once, running: VecDeque::new(), done: Vec::new() }
    }

    /// Waits for a free worker, which is what bounds the bytes in memory.
    pub async fn start(
        &mut self,
        subject: Subject,
        job: impl FnOnce(&Archive, &Subject) -> Result<T, Error> + Send + 'static,
    ) -> anyhow::Result<()> {
        self.wait_until(self.at_once - 1).await?;
        let (done, outcome) = oneshot::channel();
        let archive = self.archive.clone();
        // A thread of tokio's would keep the command from ending until its request had.
        std::thread::Builder::new().spawn(move || {
            let outcome = job(&archive, &subject);
            done.send((subject, outcome)).ok();
        })?;
        self.running.push_back(outcome);
        Ok(())
    }

    pub fn any_failed(&self) -> bool {
        self.done.iter().any(|(_, outcome)| outcome.is_err())
    }

    /// Every job's outcome, in the order that they were started.
    pub async fn finish(mut self) -> anyhow::Result<Vec<(Subject, Result<T, Error>)>> {
        self.wait_until(0).await?;
        Ok(self.done)
    }

    async fn wait_until(&mut self, running: usize) -> anyhow::Result<()> {
        while self.running.len() > running
            && let Some(oldest) = self.running.pop_front()
        {
            match oldest.await? {
                (_, Err(error)) if error.affects_every_object() => return Err(error.into()),
                done => self.done.push(done),
            }
        }
        Ok(())
    }
}
