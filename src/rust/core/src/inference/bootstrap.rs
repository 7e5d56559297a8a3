//! Bootstrap replicates, a batch of lanes at a time, on a pool of threads.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{Array2, ArrayViewMut2, Axis};

use super::resample::{outer_units, Sampler, Stream};
use crate::arithmetic::arrays::matrix;
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::host::cancel_on;
use crate::arithmetic::lanes::{zeros, Instructions, Lanes, OnLanes};
use crate::arithmetic::memory::with_capacity;
use crate::arithmetic::quantile::quantile;
use crate::models::treatments::Kind;
use crate::recursion::forward::Recursion;
use crate::recursion::plan::Plan;
use crate::recursion::problem::Problem;

/// With more cells than this, a batch would take too much memory and too long
/// to interrupt, so replicates run one at a time.
const MAX_BATCHED_CELLS: usize = 250_000;

#[derive(Clone, Copy, Debug)]
pub enum Task {
    /// Gives a row for each resample: the coefficients and, with `rules`, the parameters of each stage's
    /// rule. A failed replicate's row is NaN.
    Replicates { stream: Stream, rules: bool },
    /// Gives such a row for the data without each unit in turn.
    Jackknife { rules: bool },
    /// The double bootstrap, which calibrates the size m. Each resample of the first stream is itself
    /// resampled `inner` times, to give 95% intervals for the coefficients of all stages but the last. Its
    /// row holds the number of intervals that contain the full data's estimate, the number of intervals,
    /// and the number of inner replicates that failed. The intervals are percentile ones unless `basic`.
    Coverage { step: usize, inner: usize, basic: bool },
}

#[derive(Clone, Debug)]
pub struct Run {
    pub task: Task,
    pub seed: u64,
    /// Which resamples to compute.
    pub indices: Range<usize>,
    /// The number of units (patients or clusters) in each refitted resample.
    pub size: usize,
    pub threads: usize,
    pub instructions: Instructions,
}

/// The progress count and the cancellation flag, which a run shares with the thread that waits for it.
#[derive(Default)]
pub(crate) struct Control {
    pub refits: AtomicUsize,
    pub cancelled: Arc<AtomicBool>,
}

impl Run {
    /// The length of a row of the result.
    pub fn columns(&self, problem: &Problem) -> usize {
        match self.task {
            Task::Replicates { rules: false, .. } | Task::Jackknife { rules: false } => {
                problem.coefficients()
            }
            Task::Replicates { .. } | Task::Jackknife { .. } => {
                problem.coefficients() + problem.stages.iter().map(|s| s.rule_length()).sum::<usize>()
            }
            Task::Coverage { .. } => 3,
        }
    }

    pub(crate) fn execute(&self, problem: &Problem, control: &Control) -> Result<Array2<f64>, Error> {
        require(self.size > 0 && self.size <= problem.units(), "the resample size is out of range")?;
        require(self.threads > 0, "there is no thread")?;
        cancel_on(&control.cancelled);
        let start = &Recursion::solved(problem)?;
        let jackknife = matches!(self.task, Task::Jackknife { .. });
        require(!jackknife || self.indices.end <= problem.units(), "a unit is out of range")?;
        // The decisions are held fixed, because the consistent pseudo-outcome jumps when one flips, and a
        // jackknife would count each jump once for every unit.
        let own = Plan::of(problem);
        let mut held =
            if jackknife && own.tailored && !own.published { start.decisions() } else { Vec::new() };
        for (held, _) in
            held.iter_mut().zip(&problem.stages).filter(|(_, stage)| stage.model.treatment.is_continuous())
        {
            *held = None;
        }
        let plan = Plan { given: &held, ..own };
        let context = Context { run: self, problem, start, plan, control };
        let instructions =
            if problem.cells > MAX_BATCHED_CELLS { Instructions::Scalar } else { self.instructions };
        instructions.dispatch(context)
    }
}

#[derive(Clone, Copy)]
struct Context<'a> {
    run: &'a Run,
    problem: &'a Problem,
    start: &'a Recursion<f64>,
    plan: Plan<'a>,
    control: &'a Control,
}

impl OnLanes for Context<'_> {
    type Output = Result<Array2<f64>, Error>;

    fn run<V: Lanes>(self) -> Self::Output {
        let columns = self.run.columns(self.problem);
        let rows_a_turn = if matches!(self.run.task, Task::Coverage { .. }) { 1 } else { V::WIDTH };
        let mut rows = matrix(self.run.indices.len(), columns);
        rows.fill(f64::NAN);
        let threads = self.run.threads.min(self.run.indices.len().div_ceil(rows_a_turn)).max(1);
        let queue = Mutex::new(
            self.run
                .indices
                .clone()
                .step_by(rows_a_turn)
                .zip(rows.axis_chunks_iter_mut(Axis(0), rows_a_turn)),
        );
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();

        // A pool of our own: rayon's global one hangs in a forked process.
        let pool = rayon_core::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.map_err(|error| Error::Threads(error.to_string()))?.broadcast(|_| {
            cancel_on(&self.control.cancelled);
            let mut worker = Worker::<V>::new(self);
            while let Some((first, mut out)) = next().filter(|_| !self.control.cancelled.load(Relaxed)) {
                let out = &mut out;
                match self.run.task {
                    Task::Replicates { stream, .. } => worker.replicates(stream, first, out),
                    Task::Jackknife { .. } => worker.jackknife(first, out),
                    Task::Coverage { step, inner, basic } => worker.coverage(step, inner, basic, first, out),
                }
            }
        });
        Ok(rows)
    }
}

/// Everything that one thread writes to, allocated before its first replicate.
struct Worker<'a, V: Lanes> {
    context: Context<'a>,
    recursion: Recursion<V>,
    /// How many times each unit is in each lane's resample.
    counts: Vec<i32>,
    coefficients: Vec<V>,
    /// The units of the outer resample.
    outer: Vec<u32>,
    /// The full data's estimate of each calibrated coefficient, and its inner replicates.
    calibrated: Vec<(f64, Vec<f64>)>,
}

impl<'a, V: Lanes> Worker<'a, V> {
    fn new(context: Context<'a>) -> Self {
        let problem = context.problem;
        let (mut outer, mut calibrated) = (Vec::new(), Vec::new());
        if let Task::Coverage { inner, .. } = context.run.task {
            let mut estimates = zeros(problem.coefficients());
            context.start.write_coefficients(problem, &mut estimates);
            // No later rule enters the last stage's coefficients, unless visits share it.
            if problem.visits.is_none() {
                estimates
                    .truncate(estimates.len() - problem.stages[problem.stages.len() - 1].reported().size());
            }
            calibrated.extend(estimates.into_iter().map(|estimate| (estimate, with_capacity(inner))));
            outer = with_capacity(problem.units());
        }
        Self {
            context,
            recursion: Recursion::new(problem, true),
            counts: zeros(problem.units() * V::WIDTH),
            coefficients: zeros(problem.coefficients()),
            outer,
            calibrated,
        }
    }

    /// Refits resamples `first..first + V::WIDTH` of a stream. Returns a flag
    /// for those that succeeded.
    fn batch(&mut self, stream: Stream, first: usize, size: usize) -> V {
        let Context { run, problem, .. } = self.context;
        let (counts, outer) = (&mut self.counts[..], &self.outer[..]);
        counts.fill(0);
        for lane in 0..V::WIDTH {
            let sampler = Sampler::new(run.seed, stream, first + lane);
            if let Stream::Within { .. } = stream {
                sampler.draw(outer.len(), size, |draw| counts[outer[draw] as usize * V::WIDTH + lane] += 1);
            } else {
                sampler.draw(problem.units(), size, |unit| counts[unit * V::WIDTH + lane] += 1);
            }
        }
        self.weigh();
        self.refit()
    }

    fn weigh(&mut self) {
        let (problem, recursion, counts) = (self.context.problem, &mut self.recursion, &self.counts[..]);
        vectorized!(V, {
            recursion.weigh(problem, |patient| {
                let mut times = V::zeroed();
                let counts = &counts[problem.patients.unit(patient) * V::WIDTH..][..V::WIDTH];
                times
                    .lanes_mut()
                    .iter_mut()
                    .zip(counts)
                    .for_each(|(times, &count)| *times = f64::from(count));
                times
            });
        })
    }

    /// Returns a flag for the lanes that succeeded.
    fn refit(&mut self) -> V {
        let Context { problem, start, plan, .. } = self.context;
        let (recursion, coefficients) = (&mut self.recursion, &mut self.coefficients);
        vectorized!(V, {
            let mut good = recursion.prepare(problem, Some(start));
            recursion.solve(problem, plan);
            recursion.write_coefficients(problem, coefficients);
            for coefficient in coefficients {
                good = good * coefficient.magnitude().below(V::splat(f64::INFINITY));
            }
            good
        })
    }

    fn replicates(&mut self, stream: Stream, first: usize, out: &mut ArrayViewMut2<f64>) {
        let good = self.batch(stream, first, self.context.run.size);
        let rows = self.write(good, out);
        self.context.control.refits.fetch_add(rows, Relaxed);
    }

    /// Leaves out one unit in each lane, from `first` on. A unit that alone determines an effect cannot be
    /// left out, and has no residual to show its variability. Its outcomes are shifted by the outcome's
    /// standard deviation instead.
    fn jackknife(&mut self, first: usize, out: &mut ArrayViewMut2<f64>) {
        let patients = &self.context.problem.patients;
        let units = first..patients.units.min(first + V::WIDTH);
        self.counts.fill(1);
        units.clone().for_each(|unit| self.counts[unit * V::WIDTH + unit - first] = 0);
        self.weigh();
        let good = self.refit();
        let rows = self.write(good, out);
        self.context.control.refits.fetch_add(rows, Relaxed);
        if !(V::one() - good).any() {
            return;
        }
        self.counts.fill(1);
        self.weigh();
        let (spread, last) = (patients.spread(), self.recursion.steps.len() - 1);
        for patient in (0..patients.cell.len()).filter(|&patient| units.contains(&patients.unit(patient))) {
            let sum = &mut self.recursion.steps[last].sums[patients.cell[patient] as usize];
            sum.lanes_mut()[patients.unit(patient) - first] += patients.weight(patient) * spread;
        }
        let moved = self.refit();
        self.write(moved * (V::one() - good), out);
    }

    /// Writes the rows of the flagged lanes, and returns how many rows there are.
    fn write(&self, good: V, out: &mut ArrayViewMut2<f64>) -> usize {
        for (lane, mut row) in out.outer_iter_mut().enumerate().filter(|&(lane, _)| good.lanes()[lane] > 0.0)
        {
            let rules = self.recursion.steps.iter().flat_map(|step| &step.fit.reported().rule);
            for (out, value) in row.iter_mut().zip(self.coefficients.iter().chain(rules)) {
                *out = value.lanes()[lane];
            }
        }
        out.nrows()
    }

    fn coverage(
        &mut self,
        step: usize,
        inner: usize,
        basic: bool,
        outer: usize,
        out: &mut ArrayViewMut2<f64>,
    ) {
        let Context { run, problem, control, .. } = self.context;
        outer_units(run.seed, outer, problem.units(), &mut self.outer);
        self.calibrated.iter_mut().for_each(|(_, replicates)| replicates.clear());
        let mut failed = inner;
        for first in (0..inner).step_by(V::WIDTH).take_while(|_| !control.cancelled.load(Relaxed)) {
            let good = self.batch(Stream::Within { step, outer }, first, run.size);
            for lane in (0..V::WIDTH.min(inner - first)).filter(|&lane| good.lanes()[lane] > 0.0) {
                failed -= 1;
                for ((_, replicates), coefficient) in self.calibrated.iter_mut().zip(&self.coefficients) {
                    replicates.push(coefficient.lanes()[lane]);
                }
            }
        }
        control.refits.fetch_add(inner, Relaxed);

        let (mut covering, mut intervals) = (0.0, 0.0);
        let centred = !basic || self.batch(Stream::First, outer, problem.units()).lanes()[0] > 0.0;
        for ((estimate, replicates), own) in self.calibrated.iter_mut().zip(&self.coefficients) {
            if centred && replicates.len() > 1 {
                // A basic interval is the percentile one mirrored about the resample's own estimate.
                let target = if basic { 2.0 * own.lanes()[0] - *estimate } else { *estimate };
                intervals += 1.0;
                covering +=
                    f64::from((quantile(replicates, 0.025)..=quantile(replicates, 0.975)).contains(&target));
            }
        }
        out.assign(&ndarray::aview1(&[covering, intervals, failed as f64]));
    }
}
