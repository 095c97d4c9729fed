//! Running work without the GIL, in thread pools, and stopping it on Ctrl-C. A forked child makes
//! pools of its own.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::drivers::Control;
use crate::error::Result;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(100);
/// A call that finds all the pools in use runs on its own thread. By then the cores are busy.
const MOST_POOLS: usize = 4;

/// 0 until it is set or first needed.
static THREADS: AtomicUsize = AtomicUsize::new(0);
/// The pools, and the process that started their threads. It is locked only while the GIL is held.
static POOLS: Mutex<(u32, Vec<Arc<ThreadPool>>)> = Mutex::new((0, Vec::new()));

#[pyfunction]
pub fn set_num_threads(count: usize) {
    THREADS.store(count, Ordering::Relaxed);
}

#[pyfunction]
pub fn get_num_threads() -> usize {
    if THREADS.load(Ordering::Relaxed) == 0 {
        set_num_threads(std::thread::available_parallelism().map_or(1, usize::from));
    }
    THREADS.load(Ordering::Relaxed)
}

/// A pool that no other call is using. Rayon finishes the work that it has before it takes more,
/// so on a shared pool a short call would wait for a long one, and could not even be stopped.
///
/// None for one thread, if all pools are taken, or if the system refuses to start more threads.
fn idle_pool(_attached: Python<'_>) -> Option<Arc<ThreadPool>> {
    let (threads, process) = (get_num_threads(), std::process::id());
    let (owner, pools) = &mut *POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    if std::mem::replace(owner, process) != process {
        // A forked child has none of its parent's threads, and would wait for them on drop.
        std::mem::forget(std::mem::take(pools));
    }
    pools.retain(|pool| pool.current_num_threads() == threads);
    if let Some(idle) = pools.iter().find(|pool| Arc::strong_count(pool) == 1) {
        return Some(idle.clone());
    }
    if threads == 1 || pools.len() == MOST_POOLS {
        return None;
    }
    let builder = ThreadPoolBuilder::new().thread_name(|index| format!("tailscore-{index}"));
    pools.push(Arc::new(builder.num_threads(threads).build().ok()?));
    pools.last().cloned()
}

/// Runs `work`, without the GIL if it is `large`, and on a pool if it is also `threaded`.
///
/// Small work is over sooner than the GIL could be handed back and forth.
pub fn run<T: Send>(
    py: Python<'_>,
    large: bool,
    threaded: bool,
    work: impl FnOnce(&Control) -> Result<T> + Send,
) -> PyResult<T> {
    if !large {
        return Ok(work(&Control::new(false, &|| false))?);
    }
    let pool = threaded.then(|| idle_pool(py)).flatten();
    let raised = OnceLock::new();
    // Python runs signal handlers only on its main thread, so only the caller's thread asks.
    let signalled = || {
        #[allow(clippy::redundant_closure_for_method_calls)] // the method is not general enough
        let outcome = Python::try_attach(|py| py.check_signals());
        outcome.is_some_and(|outcome| outcome.map_err(|error| raised.set(error)).is_err())
    };
    let outcome = py.detach(|| match pool {
        Some(pool) => run_on(&pool, work, signalled),
        None => run_here(work, signalled),
    });
    raised.into_inner().map_or_else(|| Ok(outcome?), Err)
}

/// Runs `work` on this thread, which checks for signals as it goes.
fn run_here<T>(
    work: impl FnOnce(&Control) -> Result<T>,
    signalled: impl Fn() -> bool + Sync,
) -> Result<T> {
    let last_asked = Mutex::new(Instant::now());
    let interrupted = || {
        let mut last = last_asked.lock().unwrap_or_else(PoisonError::into_inner);
        last.elapsed() >= SIGNAL_INTERVAL && {
            *last = Instant::now();
            signalled()
        }
    };
    work(&Control::new(false, &interrupted))
}

/// Runs `work` on the pool, while this thread waits and checks for signals.
fn run_on<T: Send>(
    pool: &ThreadPool,
    work: impl FnOnce(&Control) -> Result<T> + Send,
    signalled: impl Fn() -> bool,
) -> Result<T> {
    let stop = AtomicBool::new(false);
    let stopping = || stop.load(Ordering::Relaxed);
    let (sender, receiver) = channel();
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(work(&Control::new(true, &stopping)))));
        loop {
            match receiver.recv_timeout(SIGNAL_INTERVAL) {
                Ok(outcome) => return outcome,
                Err(RecvTimeoutError::Disconnected) => return Err(crate::Error::Interrupted),
                Err(RecvTimeoutError::Timeout) => {
                    if !stopping() && signalled() {
                        stop.store(true, Ordering::Relaxed);
                    }
                }
            }
        }
    })
}
