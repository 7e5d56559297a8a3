//! Work that runs in the background, so that its caller stays free to show
//! progress and to answer an interrupt.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use ndarray::Array2;

use crate::arithmetic::error::Error;
use crate::arithmetic::memory::guarded;
use crate::inference::bootstrap::{Control, Run};
use crate::recursion::problem::Problem;

/// Each job has a lock and a condition of its own. A channel would park the
/// waiting thread on a semaphore, which on macOS does not survive `fork()`.
#[derive(Default)]
struct Shared {
    control: Control,
    done: Mutex<bool>,
    finished: Condvar,
}

pub struct Job {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<Result<Array2<f64>, Error>>>,
}

impl Job {
    pub fn start(problem: Problem, run: Run) -> Result<Self, Error> {
        let shared = Arc::new(Shared::default());
        let own = Arc::clone(&shared);
        let thread = std::thread::Builder::new().spawn(move || {
            let result = guarded(|| run.execute(&problem, &own.control));
            *own.done.lock().unwrap_or_else(PoisonError::into_inner) = true;
            own.finished.notify_all();
            result
        });
        let thread = thread.map_err(|error| Error::Threads(error.to_string()))?;
        Ok(Self { shared, thread: Some(thread) })
    }

    /// Waits for at most `patience`, and says whether the job is done.
    pub fn wait(&self, patience: Duration) -> bool {
        let done = self.shared.done.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.shared.finished.wait_timeout_while(done, patience, |done| !*done);
        *waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// The number of refits done so far.
    pub fn refits(&self) -> usize {
        self.shared.control.refits.load(Relaxed)
    }

    /// Waits for the rows that [`crate::Task`] describes.
    pub fn finish(&mut self) -> Result<Array2<f64>, Error> {
        let thread = self.thread.take().ok_or(Error::Invalid("the job has ended"))?;
        thread.join().map_err(Error::from_panic)?
    }

    /// Stops the threads after their current batch, and discards the result.
    pub fn cancel(&mut self) {
        self.shared.control.cancelled.store(true, Relaxed);
        drop(self.finish());
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.cancel();
    }
}
