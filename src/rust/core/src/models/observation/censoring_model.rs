//! What every model of censoring must provide.

use crate::arithmetic::lanes::{zeros, Lanes};
use crate::data::design::Scratch;
use crate::data::input::IntervalInput;
use crate::models::report::ModelReport;

/// The derivatives that come back to a model of staying.
pub struct CensoringDerivatives {
    /// In the log of each cell's inverse.
    pub log: Vec<f64>,
    /// What [`CensoringModel::pull_back_at`] has gathered, laid out as the model likes; empty for nothing.
    pub own: Vec<f64>,
}

impl CensoringDerivatives {
    pub fn new(cells: usize) -> Self {
        Self { log: zeros(cells), own: Vec::new() }
    }
}

/// A model of staying observed through one spell.
pub trait CensoringModel {
    type Fit<V: Lanes>;

    fn new_fit<V: Lanes>(&self) -> Self::Fit<V>;

    /// Writes one over the chance of staying, for each member who stayed.
    /// Returns a flag for the lanes that converged.
    fn fit<V: Lanes>(
        &self,
        fit: &mut Self::Fit<V>,
        cases: &[V],
        start: Option<&Self::Fit<f64>>,
        inverse: &mut [V],
        scratch: &mut Scratch<V>,
    ) -> V;

    /// Writes one over these cells' chance of staying to one of the spell's cuts.
    fn inverse_at<V: Lanes>(&self, _: &Self::Fit<V>, _cut: usize, _cells: &[u32], inverse: &mut [V]) {
        inverse.fill(V::one());
    }

    /// Gathers the derivatives in the logs of those.
    fn pull_back_at(
        &self,
        _: &Self::Fit<f64>,
        _cut: usize,
        _cells: &[u32],
        _d_log: &[f64],
        _own: &mut Vec<f64>,
    ) {
    }

    /// Adds to the derivatives in the case weights.
    fn pull_back(
        &self,
        fit: &Self::Fit<f64>,
        d: &CensoringDerivatives,
        cases: &[f64],
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    );

    fn report(&self, fit: &Self::Fit<f64>) -> ModelReport;
}

/// The times at which a spell's later checkpoints begin.
pub fn cuts_of<'a>(interval: &IntervalInput<'a>) -> &'a [f64] {
    interval.subintervals.as_ref().map_or(&[], |own| own.cuts)
}
