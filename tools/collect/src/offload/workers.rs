//! Runs a few requests to the store at once, while the fleet goes on being read.

use std::collections::VecDeque;
use std::sync::Arc;

use caravan_bucket::Error;
use tokio::sync::oneshot;

use super::error::UploadError;
use super::objects::Objects;

/// Jobs that are each about one `Subject`. An error that affects every object ends them all.
pub struct Workers<Subject, T> {
    objects: Arc<Objects>,
    at_once: usize,
    running: VecDeque<oneshot::Receiver<(Subject, Result<T, Error>)>>,
    done: Vec<(Subject, Result<T, Error>)>,
}

impl<Subject: Send + 'static, T: Send + 'static> Workers<Subject, T> {
    pub fn new(objects: &Arc<Objects>, at_once: usize) -> Self {
        Self { objects: objects.clone(), at_once, running: VecDeque::new(), done: Vec::new() }
    }

    /// Waits for a free worker, which is what bounds the bytes in memory.
    pub async fn start(
        &mut self,
        subject: Subject,
        job: impl FnOnce(&Objects, &Subject) -> Result<T, Error> + Send + 'static,
    ) -> Result<(), UploadError> {
        self.wait_until(self.at_once - 1).await?;
        let (done, outcome) = oneshot::channel();
        let objects = self.objects.clone();
        // A thread of tokio's would keep the command from ending until its request had.
        let thread = std::thread::Builder::new().spawn(move || {
            let outcome = job(&objects, &subject);
            done.send((subject, outcome)).ok();
        });
        thread.map_err(UploadError::Thread)?;
        self.running.push_back(outcome);
        Ok(())
    }

    pub fn any_failed(&self) -> bool {
        self.done.iter().any(|(_, outcome)| outcome.is_err())
    }

    /// Every job's outcome, in the order that they were started.
    pub async fn finish(mut self) -> Result<Vec<(Subject, Result<T, Error>)>, UploadError> {
        self.wait_until(0).await?;
        Ok(self.done)
    }

    async fn wait_until(&mut self, running: usize) -> Result<(), UploadError> {
        while self.running.len() > running
            && let Some(oldest) = self.running.pop_front()
        {
            match oldest.await.map_err(|error| UploadError::Thread(std::io::Error::other(error)))? {
                (_, Err(error)) if error.affects_every_object() => return Err(error.into()),
                done => self.done.push(done),
            }
        }
        Ok(())
    }
}
