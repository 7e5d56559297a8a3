//! A logistic model for remaining uncensored, which ignores the time of censoring.

use super::censoring_model::{CensoringDerivatives, CensoringModel};
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::Lanes;
use crate::data::design::Cells;
use crate::data::input::IntervalInput;
use crate::data::scratch::Scratch;
use crate::models::logistic::{self, LogisticFit};
use crate::models::report::ModelReport;

pub struct Logistic(logistic::Logistic);

impl Logistic {
    pub fn new(cells: &Cells, interval: &IntervalInput, (): &()) -> Result<Self, Error> {
        logistic::Logistic::new(cells, &interval.design, cells.values(interval.uncensored).into()).map(Self)
    }
}

impl CensoringModel for Logistic {
    type Fit<V: Lanes> = LogisticFit<V>;

    fn new_fit<V: Lanes>(&self) -> LogisticFit<V> {
        LogisticFit::new(&self.0)
    }

    fn fit<V: Lanes>(
        &self,
        fit: &mut LogisticFit<V>,
        cases: &[V],
        start: Option<&LogisticFit<f64>>,
        inverse: &mut [V],
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            fit.fit(&self.0, cases, start, scratch);
            for (inverse, &likelihood) in inverse.iter_mut().zip(&fit.likelihood) {
                *inverse = V::one() / likelihood;
            }
            fit.converged
        })
    }

    fn pull_back(
        &self,
        fit: &LogisticFit<f64>,
        CensoringDerivatives { log: d_log, .. }: &CensoringDerivatives,
        _: &[f64],
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let d_log_odds = |cell: usize| -d_log[cell] * self.0.residual(cell, fit.likelihood[cell]);
        fit.pull_back(&self.0, d_log_odds, d_cases, &mut scratch.rows);
    }

    fn report(&self, fit: &LogisticFit<f64>) -> ModelReport {
        fit.report(&self.0)
    }
}
