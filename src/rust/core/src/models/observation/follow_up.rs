//! The fit of all a study's censoring models: each stage's censoring weights, or its augmented
//! outcome.

use ndarray::Array2;

use super::any_model::{AnyCensoringFit, AnyCensoringModel};
use super::augmentation::{AugmentationFit, CensoringCurve, Following};
use super::censoring_model::{CensoringDerivatives, CensoringModel};
use super::counting::CountingFit;
use super::intervals::{FollowUpInterval, Observation};
use crate::arithmetic::arrays::{add, matrix, Lines};
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::{collected, with_capacity};
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::report::ModelReport;

#[derive(Clone)]
struct IntervalFit<V: Lanes> {
    model: AnyCensoringFit<V>,
    augmentation: Option<AugmentationFit<V>>,
    rows: Option<CountingFit<V>>,
    /// The limit at which the augmentation's inverse probabilities are truncated.
    cap: V,
}

#[derive(Clone)]
pub struct ObservationFit<V: Lanes> {
    /// The inverse probability of censoring weights, with the rows that [`Observation`] describes and a
    /// column for each cell.
    pub weights: Array2<V>,
    /// [`Observation::earlier_line`] for each stage.
    earlier: Vec<Option<usize>>,
    augmented: bool,
    intervals: Vec<IntervalFit<V>>,
    /// A value for each cell.
    buffer: Vec<V>,
    caps: Vec<V>,
    pairs: Vec<(f64, f64)>,
}

impl<V: Lanes> ObservationFit<V> {
    pub fn new(model: &Observation, replicate: bool) -> Self {
        let interval = |interval: &FollowUpInterval| IntervalFit {
            model: interval.model.new_fit(),
            augmentation: interval
                .augmentation
                .as_ref()
                .map(|augmentation| AugmentationFit::new(augmentation, replicate)),
            rows: interval.rows.as_ref().map(|rows| CountingFit::new(rows, model.observed.len(), replicate)),
            cap: V::zeroed(),
        };
        Self {
            weights: matrix(model.lines(), model.observed.len()),
            earlier: (0..model.stages).map(|stage| model.earlier_line(stage)).collect(),
            augmented: model.augmented,
            intervals: model.intervals.iter().map(interval).collect(),
            buffer: zeros(model.observed.len()),
            caps: zeros(model.lines()),
            pairs: with_capacity(if model.truncate < 1.0 { model.observed.len() } else { 0 }),
        }
    }

    /// The censoring weights of a stage's outcome equations; `None` if the outcome is augmented instead.
    pub fn ipcw(&self, stage: usize) -> Option<&[V]> {
        (!self.augmented).then(|| self.weights.line(stage))
    }

    /// The weights of a stage's reduction, for censoring at the earlier stages.
    pub fn earlier(&self, stage: usize) -> Option<&[V]> {
        self.earlier[stage].map(|line| self.weights.line(line))
    }

    /// Returns a flag for the lanes that converged.
    pub fn fit(
        &mut self,
        model: &Observation,
        cases: &[V],
        start: Option<&ObservationFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            for line in 0..model.lines() {
                for (weight, &observed) in self.weights.line_mut(line).iter_mut().zip(&model.observed) {
                    *weight = V::splat(if line < model.stages { observed } else { 1.0 });
                }
            }
            let (mut good, inverse) = (V::one(), &mut self.buffer[..]);
            for (k, (interval, fit)) in model.intervals.iter().zip(&mut self.intervals).enumerate() {
                let start = start.map(|start| &start.intervals[k].model);
                // A resample in which nobody is censored needs no model, and has weights of one.
                let mut censored = V::zero();
                for &cell in &interval.censored {
                    censored += cases[cell as usize];
                }
                let converged = match interval.rows.as_ref().zip(fit.rows.as_mut()) {
                    None => interval.model.fit(&mut fit.model, cases, start, inverse, scratch),
                    Some((rows, own)) => {
                        let (cases, by_row) = own.gather(rows, cases);
                        let converged = interval.model.fit(&mut fit.model, cases, start, by_row, scratch);
                        own.multiply(rows, censored, inverse);
                        converged
                    }
                };
                good = good * censored.choose(converged, V::one());
                for (line, cells) in &interval.weighted {
                    let weights = self.weights.line_mut(*line);
                    for cell in cells.iter().map(|&cell| cell as usize) {
                        weights[cell] = weights[cell] * censored.choose(inverse[cell], V::one());
                    }
                }
                if let (Some(augmentation), Some(own)) = (&interval.augmentation, &mut fit.augmentation) {
                    let cap = model.cap(&interval.uncensored, inverse, cases, &mut self.pairs);
                    fit.cap = censored.choose(cap, V::one());
                    own.prepare(augmentation, cases, inverse, fit.cap, scratch);
                }
                if let Some((rows, own)) =
                    interval.rows.as_ref().zip(fit.rows.as_mut()).filter(|_| model.augmented)
                {
                    let cap = model.cap(&interval.uncensored, inverse, cases, &mut self.pairs);
                    fit.cap = censored.choose(cap, V::splat(f64::INFINITY));
                    own.prepare(rows, cases, fit.cap, inverse, scratch);
                }
            }
            if let Some(visits) = &model.visits {
                // The second row now holds each visit's own inverse probability. The weights are its
                // products over this and the later visits, and over the earlier ones.
                inverse.copy_from_slice(self.weights.line(1));
                visits.join_later(self.weights.line_mut(1), V::one(), |a, b| a * b);
                for (cell, &own) in inverse.iter().enumerate() {
                    self.weights[[0, cell]] = self.weights[[0, cell]] * own * self.weights[[1, cell]];
                }
                self.weights.line_mut(1).copy_from_slice(inverse);
                visits.join_earlier(self.weights.line_mut(1), V::one(), |a, b| a * b);
            }
            for (line, cells) in model.capped.iter().enumerate() {
                let weights = self.weights.line_mut(line);
                self.caps[line] = model.cap(cells, weights, cases, &mut self.pairs);
                for weight in weights.iter_mut().filter(|_| model.truncate < 1.0) {
                    *weight = weight.smaller(self.caps[line]);
                }
            }
            good
        })
    }

    /// Replaces the sums of a stage's pseudo-outcome by those of its augmented outcome, if it has one.
    pub fn augment(
        &mut self,
        model: &Observation,
        stage: usize,
        cases: &[V],
        sums: &mut [V],
        scratch: &mut Scratch<V>,
    ) {
        if !model.augmented {
            return;
        }
        self.buffer.copy_from_slice(sums);
        let mut following = Following { outcome: sums, expected: &mut self.buffer };
        for (interval, fit) in
            model.intervals.iter().zip(&mut self.intervals).rev().filter(|(own, _)| own.stage == stage)
        {
            if let (Some(augmentation), Some(own)) = (&interval.augmentation, &mut fit.augmentation) {
                let censoring = CensoringCurve { model: &interval.model, fit: &fit.model, cap: fit.cap };
                own.augment(augmentation, censoring, cases, &mut following, scratch);
            }
            if let Some((rows, own)) = interval.rows.as_ref().zip(fit.rows.as_mut()) {
                own.augment(rows, (&interval.model, &fit.model), cases, &mut following, scratch);
            }
        }
    }
}

impl ObservationFit<f64> {
    /// A stage's intervals, in order of time.
    fn in_stage<'a>(
        &'a self,
        model: &'a Observation,
        stage: usize,
    ) -> impl DoubleEndedIterator<Item = (&'a FollowUpInterval, &'a IntervalFit<f64>)> {
        model.intervals.iter().zip(&self.intervals).filter(move |(interval, _)| interval.stage == stage)
    }

    /// [`Self::augment`] for individual patients, after it has run on their cells.
    pub fn augment_patients(&self, model: &Observation, stage: usize, cell_of: &[u32], outcomes: &mut [f64]) {
        for (interval, fit) in self.in_stage(model, stage).rev() {
            let by_rows = interval.rows.iter().zip(&fit.rows).flat_map(|(rows, own)| own.augmentations(rows));
            for (augmentation, own) in
                interval.augmentation.iter().zip(&fit.augmentation).chain(by_rows).rev()
            {
                own.augment_patients(augmentation, cell_of, model.observed.len(), outcomes);
            }
        }
    }

    /// Carries the derivatives with respect to a stage's sums back through [`Self::augment`].
    pub fn pull_back_augmentation(
        &self,
        model: &Observation,
        stage: usize,
        cases: &[f64],
        d: &mut Derivatives,
    ) {
        let mut d_expected = zeros(if model.augmented { cases.len() } else { 0 });
        let mut following = Following { outcome: &mut d.sums, expected: &mut d_expected };
        for (interval, fit) in self.in_stage(model, stage) {
            if let (Some(augmentation), Some(own)) = (&interval.augmentation, &fit.augmentation) {
                let censoring = CensoringCurve { model: &interval.model, fit: &fit.model, cap: fit.cap };
                let d_censoring = own.pull_back(augmentation, censoring, cases, &mut following, &mut d.cases);
                interval.model.pull_back(&fit.model, &d_censoring, cases, &mut d.cases, &mut d.scratch);
            }
            if let Some((rows, own)) =
                interval.rows.as_ref().zip(fit.rows.as_ref()).filter(|_| model.augmented)
            {
                let fitted = (&interval.model, &fit.model);
                let d_log = own.pull_back_steps(rows, fitted, fit.cap, cases, &mut following, &mut d.cases);
                own.pull_back(rows, fitted, d_log, &mut d.cases, &mut d.scratch);
            }
        }
        add(&mut d.sums, &d_expected);
    }

    /// Adds to the derivatives with respect to the case weights, given those with respect to the log
    /// censoring weights. A truncation limit counts as a constant, since a quantile is not smooth in the
    /// case weights.
    pub fn pull_back(
        &self,
        model: &Observation,
        d_log_weights: &Array2<f64>,
        cases: &[f64],
        d: &mut Derivatives,
    ) {
        let uncapped = |line: usize, cell: usize| {
            d_log_weights[[line, cell]] * f64::from(self.weights[[line, cell]] < self.caps[line])
        };
        // A visit's inverse probability enters the outcome weights of the visits up to and including it,
        // and the reduction's weights of the visits after it.
        let by_visit = model.visits.as_ref().map(|visits| {
            let [mut before, mut after] =
                [0, 1].map(|line| collected((0..cases.len()).map(|cell| uncapped(line, cell))));
            visits.sum_earlier(&mut before);
            visits.sum_later(&mut after);
            collected((0..cases.len()).map(|cell| before[cell] + uncapped(0, cell) + after[cell]))
        });
        for (interval, fit) in model.intervals.iter().zip(&self.intervals) {
            let mut d_censoring = CensoringDerivatives::new(cases.len());
            for (line, cells) in &interval.weighted {
                for cell in cells.iter().map(|&cell| cell as usize) {
                    d_censoring.log[cell] +=
                        by_visit.as_ref().map_or_else(|| uncapped(*line, cell), |own| own[cell]);
                }
            }
            if d_censoring.log.iter().all(|&d| d == 0.0) {
                continue;
            }
            if let Some((rows, own)) = interval.rows.as_ref().zip(fit.rows.as_ref()) {
                let d_log = rows.spread(&d_censoring.log);
                own.pull_back(rows, (&interval.model, &fit.model), d_log, &mut d.cases, &mut d.scratch);
            } else {
                interval.model.pull_back(&fit.model, &d_censoring, cases, &mut d.cases, &mut d.scratch);
            }
        }
    }

    pub fn reports(&self, model: &Observation) -> Vec<ModelReport> {
        model
            .intervals
            .iter()
            .zip(&self.intervals)
            .map(|(interval, fit)| interval.model.report(&fit.model))
            .collect()
    }

    /// Whether a model of censoring times has failed. A logistic model that has
    /// not converged is reported, not refused.
    pub fn failed(&self, model: &Observation) -> bool {
        let mut intervals = model.intervals.iter().zip(self.reports(model));
        intervals.any(|(interval, report)| {
            !report.converged && !matches!(interval.model, AnyCensoringModel::Logistic(_))
        })
    }
}
