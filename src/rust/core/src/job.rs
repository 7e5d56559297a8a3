//! A bootstrap that runs in the background, so that its caller stays free to
//! show progress and to answer an interrupt.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{channel, Receiver, RecvTimeoutError};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use crate::bootstrap::{Control, Run};
use crate::error::Error;
use crate::problem::Problem;

pub struct Job {
    control: Arc<Control>,
    /// Disconnects when the thread is done, however it ends.
    running: Receiver<()>,
    thread: Option<JoinHandle<Result<Vec<f64>, Error>>>,
}

impl Job {
    pub fn start(problem: Problem, run: Run) -> Result<Self, Error> {
        let control = Arc::new(Control::default());
        let (alive, running) = channel();
        let shared = Arc::clone(&control);
        let thread = std::thread::Builder::new().spawn(move || {
            let _alive = alive;
            run.execute(&problem, &shared)
        });
        let thread = thread.map_err(|error| Error::Threads(error.to_string()))?;
        Ok(Self { control, running, thread: Some(thread) })
    }

    /// Waits for at most `patience`, and says whether the job is done.
    pub fn wait(&self, patience: Duration) -> bool {
        self.running.recv_timeout(patience) == Err(RecvTimeoutError::Disconnected)
    }

    /// The refits done so far.
    pub fn refits(&self) -> usize {
        self.control.refits.load(Relaxed)
    }

    /// Waits for the rows that [`crate::Task`] describes, one after another.
    pub fn finish(&mut self) -> Result<Vec<f64>, Error> {
        let thread = self.thread.take().ok_or(Error::Invalid("the job has ended"))?;
        thread.join().map_err(Error::from_panic)?
    }

    /// Stops the threads after their current batch, and discards the result.
    pub fn cancel(&mut self) {
        self.control.cancelled.store(true, Relaxed);
        drop(self.finish());
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.cancel();
    }
}
