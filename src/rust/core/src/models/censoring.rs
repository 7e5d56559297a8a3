//! Inverse probability of censoring weights.

use super::logistic::{Logistic, LogisticFit};
use super::survival::{Survival, SurvivalFit};
use crate::design::{Cells, Linear, Scratch};
use crate::input::{Distribution, Input};
use crate::lanes::{zeros, Lanes};
use crate::quantile::weighted_quantile;

pub enum CensoringModel {
    /// The probability of being uncensored.
    Indicator(Logistic),
    /// The distribution of the censoring time.
    Time(Linear, Survival),
}

pub struct Censoring {
    pub model: CensoringModel,
    event: Vec<f64>,
    truncate: f64,
    /// The patients that a unit of case weight stands for in a quantile. Whole
    /// weights are repeats; the scale of any others is arbitrary, so they are
    /// brought to a mean of one.
    patients_per_weight: f64,
}

impl Censoring {
    pub fn new(
        input: &Input,
        cells: &Cells,
        event: &[f64],
        columns: &[&[f64]],
        distribution: Option<Distribution>,
        truncate: f64,
    ) -> Self {
        let model = match distribution {
            None => CensoringModel::Indicator(Logistic::new(cells, columns, event)),
            Some(distribution) => {
                let basis = cells.basis(columns);
                let key = [columns, &[input.outcome, event]].concat();
                let design = cells.design(&key, None, basis.rank() + 1, |row, out| {
                    basis.write_row(columns, row, out);
                    out[basis.rank()] = input.outcome[row];
                });
                let survival = Survival::new(distribution, &design, cells, |row| event[row] == 0.0);
                CensoringModel::Time(Linear { basis, design }, survival)
            }
        };
        let patients_per_weight = match input.weights {
            Some(w) if w.iter().any(|w| w.fract() != 0.0) => w.len() as f64 / w.iter().sum::<f64>(),
            _ => 1.0,
        };
        Self { model, event: cells.values(event), truncate, patients_per_weight }
    }
}

pub struct CensoringFit<V> {
    /// Zero for a censored cell.
    pub weight: Vec<V>,
    pub converged: V,
    pub indicator: Option<LogisticFit<V>>,
    pub time: Option<SurvivalFit<V>>,
    cap: V,
    pairs: Vec<(f64, f64)>,
}

impl<V: Lanes> CensoringFit<V> {
    pub fn new(censoring: &Censoring) -> Self {
        let (indicator, time) = match &censoring.model {
            CensoringModel::Indicator(model) => (Some(LogisticFit::new(model)), None),
            CensoringModel::Time(linear, _) => (None, Some(SurvivalFit::new(&linear.design))),
        };
        let cells = censoring.event.len();
        let (converged, cap) = (V::zeroed(), V::zeroed());
        Self { weight: zeros(cells), converged, indicator, time, cap, pairs: Vec::with_capacity(cells) }
    }

    pub fn fit(
        &mut self,
        censoring: &Censoring,
        cases: &[V],
        start: Option<&CensoringFit<f64>>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let event = &censoring.event;
            if let (CensoringModel::Indicator(model), Some(fit)) = (&censoring.model, &mut self.indicator) {
                fit.fit(model, cases, start.and_then(|start| start.indicator.as_ref()), scratch);
                self.converged = fit.converged;
                for ((weight, &likelihood), &event) in self.weight.iter_mut().zip(&fit.likelihood).zip(event)
                {
                    *weight = V::splat(event) / likelihood;
                }
            }
            if let (CensoringModel::Time(linear, model), Some(fit)) = (&censoring.model, &mut self.time) {
                let start = start.and_then(|start| start.time.as_ref());
                fit.fit(model, &linear.design, |cell| cases[cell], start, scratch);
                self.converged = fit.converged;
                linear.design.predict(0, &fit.parameters, &mut scratch.0[0], &mut self.weight);
                // The bound keeps the weight of a cell outside the resample finite.
                let inverse_survival = |z| (-model.distribution.term(z, false).value).min(30.0).exp();
                for (weight, &event) in self.weight.iter_mut().zip(event) {
                    *weight = if event > 0.0 { weight.map(inverse_survival) } else { V::zero() };
                }
            }

            let mut censored = V::zero();
            for (&cases, &event) in cases.iter().zip(event) {
                censored = cases.times_plus(V::splat(1.0 - event), censored);
            }
            self.converged = censored.choose(self.converged, V::one());
            self.find_cap(censoring, cases);
            for (weight, &event) in self.weight.iter_mut().zip(event) {
                *weight = censored.choose(weight.smaller(self.cap), V::splat(event));
            }
        })
    }

    fn find_cap(&mut self, censoring: &Censoring, cases: &[V]) {
        self.cap.lanes_mut().fill(f64::INFINITY);
        if censoring.truncate >= 1.0 {
            return;
        }
        for lane in 0..V::WIDTH {
            let cells = self.weight.iter().zip(cases).zip(&censoring.event).filter(|(_, &event)| event > 0.0);
            let pairs = cells.map(|((weight, cases), _)| {
                (weight.lanes()[lane], cases.lanes()[lane] * censoring.patients_per_weight)
            });
            self.pairs.clear();
            self.pairs.extend(pairs.filter(|pair| pair.1 > 0.0));
            if !self.pairs.is_empty() {
                self.cap.lanes_mut()[lane] = weighted_quantile(&mut self.pairs, censoring.truncate);
            }
        }
    }
}

impl CensoringFit<f64> {
    /// Adds to `d_cases` what follows from derivatives in the log weights. The
    /// cap counts as a constant: a quantile is not smooth in the case weights.
    pub fn pull_back(&self, censoring: &Censoring, mut d_log_weight: Vec<f64>, d_cases: &mut [f64]) {
        for (d, &weight) in d_log_weight.iter_mut().zip(&self.weight) {
            *d *= f64::from(weight < self.cap);
        }
        if let (CensoringModel::Indicator(model), Some(fit)) = (&censoring.model, &self.indicator) {
            for (cell, d) in d_log_weight.iter_mut().enumerate() {
                *d *= -model.residual(cell, fit.likelihood[cell]);
            }
            fit.pull_back(model, &d_log_weight, d_cases);
        }
        if let (CensoringModel::Time(linear, model), Some(fit)) = (&censoring.model, &self.time) {
            if !fit.converged.any() {
                // Nobody is censored, so the weights are constants.
                return;
            }
            let design = &linear.design;
            let d_parameters = design.moments_of(fit.parameters.len(), |cell| {
                -d_log_weight[cell]
                    * model.distribution.term(design.at(cell, 0, &fit.parameters), false).slope
            });
            for (d, from_model) in d_cases.iter_mut().zip(fit.pull_back(model, design, d_parameters)) {
                *d += from_model;
            }
        }
    }
}
