//! Threads and user interrupts for a single fit. The *host* is the thread that called the fit.
//!
//! Work is cut into the same items however many threads there are, so their number changes no
//! result.

use std::cell::{Cell, OnceCell, RefCell};
use std::panic::resume_unwind;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{current, park_timeout};
use std::time::{Duration, Instant};

use rayon_core::{ThreadPool, ThreadPoolBuilder};

use super::error::Error;

const PATIENCE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub struct Host {
    pub threads: usize,
    /// Called only on the host's own thread.
    pub interrupted: fn() -> bool,
}

struct State {
    host: Host,
    /// The additional threads, which are started when they are first needed.
    pool: OnceCell<Option<ThreadPool>>,
    sharing: Cell<bool>,
    asked: Cell<Instant>,
}

thread_local!(static STATE: RefCell<Option<Rc<State>>> = const { RefCell::new(None) });

/// Runs a function when dropped, so also on unwinding.
pub struct Finally<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl Host {
    /// An interrupt unwinds as [`Error::Interrupted`], so `body` belongs inside [`crate::guarded`].
    pub fn run<T>(self, body: impl FnOnce() -> T) -> T {
        let state = State {
            host: self,
            pool: OnceCell::new(),
            sharing: Cell::new(false),
            asked: Cell::new(Instant::now()),
        };
        let mut before = STATE.replace(Some(Rc::new(state)));
        let _restore = Finally(|| STATE.set(before.take()));
        body()
    }
}

fn state() -> Option<Rc<State>> {
    STATE.with_borrow(Clone::clone)
}

thread_local!(static CANCELLED: RefCell<Option<Arc<AtomicBool>>> = const { RefCell::new(None) });

/// From now on, a [`check_interrupt`] on this thread also unwinds once the flag is set.
pub fn cancel_on(cancelled: &Arc<AtomicBool>) {
    CANCELLED.set(Some(Arc::clone(cancelled)));
}

/// Unwinds if the user has interrupted.
pub fn check_interrupt() {
    if CANCELLED.with_borrow(|flag| flag.as_ref().is_some_and(|flag| flag.load(Relaxed))) {
        resume_unwind(Box::new(Error::Interrupted));
    }
    if let Some(state) = state().filter(|state| state.asked.get().elapsed() > PATIENCE) {
        state.asked.set(Instant::now());
        if (state.host.interrupted)() {
            resume_unwind(Box::new(Error::Interrupted));
        }
    }
}

/// How many threads [`share`] would use.
pub fn threads() -> usize {
    state().filter(|state| !state.sharing.get()).map_or(1, |state| state.host.threads.max(1))
}

/// Calls `work` on each item with its index, on this thread and the additional ones.
pub fn share<T: Send>(items: impl ExactSizeIterator<Item = T> + Send, work: impl Fn(usize, T) + Sync) {
    let helpers = threads().min(items.len()).saturating_sub(1);
    let queue = Mutex::new(Some(items.enumerate()));
    let queue = || queue.lock().unwrap_or_else(PoisonError::into_inner);
    together(helpers, &|| {
        // If this thread unwinds, the others find nothing more to do.
        let _stop = Finally(|| *queue() = None);
        let next = || queue().as_mut()?.next();
        while let Some((index, item)) = next() {
            work(index, item);
            check_interrupt();
        }
    });
}

/// Calls `work` on each item, on a thread for each of the `workspaces`. Its result must not depend on which
/// workspace it is given.
pub fn share_among<W: Send, T>(
    workspaces: &mut [W],
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(&mut W, T) + Sync,
) {
    let queue = Mutex::new(items);
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    share(workspaces.iter_mut(), |_, workspace| {
        // If this thread unwinds, the others find nothing more to do.
        let _stop = Finally(|| while next().is_some() {});
        while let Some(item) = next() {
            check_interrupt();
            work(workspace, item);
        }
    });
}

fn together(helpers: usize, drain: &(dyn Fn() + Sync)) {
    let Some(state) = state().filter(|_| helpers > 0) else { return drain() };
    let start = || ThreadPoolBuilder::new().num_threads(state.host.threads - 1).build().ok();
    let Some(pool) = state.pool.get_or_init(start) else { return drain() };
    state.sharing.set(true);
    let _done = Finally(|| state.sharing.set(false));
    let (stop, running, own) = (Arc::new(AtomicBool::new(false)), AtomicUsize::new(helpers), current());
    let help = || {
        let _done = Finally(|| {
            running.fetch_sub(1, Relaxed);
            own.unpark();
        });
        cancel_on(&stop);
        drain();
    };
    pool.in_place_scope(|scope| {
        // An item may take long, so the other threads must learn of an interrupt, and this thread must keep
        // checking for one while it waits.
        let _stop = Finally(|| stop.store(true, Relaxed));
        (0..helpers).for_each(|_| scope.spawn(|_| help()));
        drain();
        while running.load(Relaxed) > 0 {
            park_timeout(PATIENCE);
            check_interrupt();
        }
    });
}
