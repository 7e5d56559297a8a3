//! The entry points that R calls. They only convert arguments and results.
//!
//! Errors are returned as values and raised in R, because extendr would use an error's text as a
//! `printf` format.

mod from_r;
mod r_value;
mod to_r;

use std::cell::RefCell;
use std::ffi::{c_int, c_void};
use std::time::Duration;

use extendr_api::prelude::*;
use pats_core::{Error, Host, Job, Problem};

use r_value::Value;

type Fallible<T> = std::result::Result<T, Error>;

/// An R object, which C only passes on.
type Object = *mut c_void;

extern "C" {
    fn R_CheckUserInterrupt();
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
    fn R_tryCatchError(
        body: extern "C" fn(*mut c_void) -> Object,
        body_data: *mut c_void,
        handler: extern "C" fn(Object, *mut c_void) -> Object,
        handler_data: *mut c_void,
    ) -> Object;
    static R_NilValue: Object;
}

// The error that R raised when it was asked about interrupts, as at a time limit.
thread_local!(static RAISED: RefCell<Option<Robj>> = const { RefCell::new(None) });

/// Takes any pending interrupt or time limit, which R is then to raise again.
fn interrupted() -> bool {
    extern "C" fn ask(_: *mut c_void) -> Object {
        // SAFETY: it jumps no further than `R_ToplevelExec`, past no frame that owns anything.
        unsafe {
            R_CheckUserInterrupt();
            R_NilValue
        }
    }
    extern "C" fn keep(condition: Object, _: *mut c_void) -> Object {
        // SAFETY: R hands its handler a live object.
        RAISED.set(Some(unsafe { Robj::from_sexp(condition.cast()) }));
        condition
    }
    extern "C" fn check(data: *mut c_void) {
        // SAFETY: neither function reads its data.
        unsafe { R_tryCatchError(ask, data, keep, data) };
    }
    // SAFETY: a host calls this only on its own thread, which is R's.
    let jumped = unsafe { R_ToplevelExec(check, std::ptr::null_mut()) == 0 };
    jumped || RAISED.with_borrow(Option::is_some)
}

/// [`answer`] for work that may use several threads and be interrupted.
fn hosted(threads: f64, body: impl FnOnce() -> Fallible<Robj>) -> Robj {
    let answer = Host { threads: threads as usize, interrupted }.run(|| answer(body));
    RAISED.take().map_or(answer, |condition| list!(raised = condition).into())
}

fn answer(body: impl FnOnce() -> Fallible<Robj>) -> Robj {
    match pats_core::guarded(body) {
        Ok(value) => list!(value = value).into(),
        Err(error) => list!(error = to_r::error(&error)).into(),
    }
}

fn problem(input: Robj) -> Fallible<Problem> {
    Problem::new(&from_r::input(&Value::new(input))?)
}

fn job(pointer: &Robj) -> Fallible<ExternalPtr<Job>> {
    ExternalPtr::try_from(pointer.clone()).map_err(|_| Error::Invalid("that is not a job"))
}

#[extendr]
fn rust_fit(input: Robj, inference: bool, threads: f64) -> Robj {
    hosted(threads, || {
        // The problem is freed before R's copy of the result is made.
        let estimate =
            pats_core::fit(&Problem::for_one_fit(&from_r::input(&Value::new(input))?)?, inference)?;
        Ok(to_r::estimate(estimate))
    })
}

#[extendr]
fn rust_augmented_outcome(input: Robj, stage: f64, threads: f64) -> Robj {
    hosted(threads, || {
        let outcome = pats_core::augmented_outcome(&from_r::input(&Value::new(input))?, stage as usize)?;
        Ok(to_r::augmented_outcome(outcome))
    })
}

#[extendr]
fn rust_search(request: Robj, threads: f64) -> Robj {
    hosted(threads, || {
        let request = Value::new(request);
        let (tree, scores) =
            (from_r::search(request.field("tree"))?, from_r::given_scores(request.field("scores"))?);
        Ok(pats_core::search_tree(&tree, &scores)?.into())
    })
}

#[extendr]
fn rust_rule_variance(input: Robj, stage: f64, threads: f64) -> Robj {
    hosted(threads, || {
        Ok(to_r::list_of(pats_core::rule_variance(&problem(input)?, stage as usize)?, to_r::transposed))
    })
}

#[extendr]
fn rust_value_scores(input: Robj, request: Robj, threads: f64) -> Robj {
    hosted(threads, || {
        let request = Value::new(request);
        let policies = from_r::policies(request.field("policies"))?;
        let (fold, treatments) = (request.field("fold").numbers()?, request.field("treatments").flag()?);
        let starts = request.field("starts").columns()?;
        let scores = pats_core::value_scores(&problem(input)?, fold, &policies, treatments, &starts)?;
        Ok(to_r::list_of(scores, to_r::scores))
    })
}

#[extendr]
fn rust_linear_predictor(request: Robj) -> Robj {
    answer(|| {
        let request = Value::new(request);
        let (columns, coefficients) =
            (request.field("columns").columns()?, request.field("coefficients").numbers()?);
        Ok(pats_core::linear_predictor(&columns, coefficients)?.into())
    })
}

#[extendr]
fn rust_balancing_weights(request: Robj) -> Robj {
    answer(|| Ok(pats_core::balancing_weights(&from_r::balancing(&Value::new(request))?)?.into()))
}

#[extendr]
fn rust_censoring_survival(request: Robj) -> Robj {
    answer(|| Ok(pats_core::censoring_survival(&from_r::fitted_censoring(&Value::new(request))?)?.into()))
}

#[extendr]
fn rust_with_feedback(request: Robj) -> Robj {
    answer(|| {
        let request = Value::new(request);
        let mut replicates = request.field("replicates").transposed()?.reversed_axes();
        from_r::feedback(&request)?.apply(request.field("coefficients").numbers()?, &mut replicates)?;
        Ok(to_r::transposed(replicates.reversed_axes()))
    })
}

#[extendr]
fn rust_job_start(input: Robj, run: Robj, threads: f64) -> Robj {
    hosted(threads, || {
        Ok(ExternalPtr::new(Job::start(problem(input)?, from_r::run(&Value::new(run))?)?).into())
    })
}

#[extendr]
fn rust_job_wait(pointer: Robj, seconds: f64) -> Robj {
    answer(|| {
        let job = job(&pointer)?;
        let done = job.wait(Duration::from_secs_f64(seconds));
        Ok(list!(done = done, refits = job.refits() as f64).into())
    })
}

#[extendr]
fn rust_job_finish(pointer: Robj) -> Robj {
    answer(|| Ok(to_r::transposed(job(&pointer)?.finish()?)))
}

#[extendr]
fn rust_job_cancel(pointer: Robj) -> Robj {
    answer(|| job(&pointer).map(|mut job| job.cancel()).map(Robj::from))
}

#[extendr]
fn rust_resample_counts(run: Robj, units: f64) -> Robj {
    answer(|| {
        let fields = Value::new(run);
        let (run, stream) = (from_r::run(&fields)?, from_r::stream(&fields)?);
        let counts =
            pats_core::resample_counts(run.seed, stream, run.indices.start, units as usize, run.size);
        Ok(counts.into_iter().map(f64::from).collect_robj())
    })
}

#[extendr]
fn rust_processors() -> f64 {
    std::thread::available_parallelism().map_or(1, usize::from) as f64
}

extendr_module! {
    mod pats;
    fn rust_fit;
    fn rust_augmented_outcome;
    fn rust_search;
    fn rust_rule_variance;
    fn rust_value_scores;
    fn rust_linear_predictor;
    fn rust_balancing_weights;
    fn rust_censoring_survival;
    fn rust_with_feedback;
    fn rust_job_start;
    fn rust_job_wait;
    fn rust_job_finish;
    fn rust_job_cancel;
    fn rust_resample_counts;
    fn rust_processors;
}
