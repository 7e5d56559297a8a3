//! What every model of censoring must provide.

use crate::arithmetic::lanes::{zeros, Lanes};
use crate::data::input::IntervalInput;
use crate::data::scratch::Scratch;
use crate::models::report::ModelReport;

/// The derivatives of the result with respect to a censoring model's output.
pub struct CensoringDerivatives {
    /// With respect to the log of each cell's inverse probability of remaining uncensored.
    pub log: Vec<f64>,
    /// The derivatives that [`CensoringModel::pull_back_at`] has accumulated, in a layout of the model's
    /// choosing; empty if there are none.
    pub own: Vec<f64>,
}

impl CensoringDerivatives {
    pub fn new(cells: usize) -> Self {
        Self { log: zeros(cells), own: Vec::new() }
    }
}

/// A model for the probability of remaining uncensored through one follow-up interval.
pub trait CensoringModel {
    type Fit<V: Lanes>: Clone;

    fn new_fit<V: Lanes>(&self) -> Self::Fit<V>;

    /// Fits the model, and writes the inverse probability of remaining uncensored, from its entry on, for
    /// each cell that was at risk and uncensored. Returns a flag for the lanes that converged.
    fn fit<V: Lanes>(
        &self,
        fit: &mut Self::Fit<V>,
        cases: &[V],
        start: Option<&Self::Fit<f64>>,
        inverse: &mut [V],
        scratch: &mut Scratch<V>,
    ) -> V;

    /// Writes these cells' inverse probability of remaining uncensored up to a cut point between
    /// subintervals.
    fn inverse_at<V: Lanes>(&self, _: &Self::Fit<V>, _cut: usize, _cells: &[u32], inverse: &mut [V]) {
        inverse.fill(V::one());
    }

    /// Accumulates the derivatives with respect to the logs of what [`Self::inverse_at`] wrote.
    fn pull_back_at(
        &self,
        _: &Self::Fit<f64>,
        _cut: usize,
        _cells: &[u32],
        _d_log: &[f64],
        _own: &mut Vec<f64>,
    ) {
    }

    /// Adds to the derivatives with respect to the case weights.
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

/// The cut points of an interval: the times at which its subintervals after the first begin. A model
/// needs none for counting-process rows, which have been split there.
pub fn cuts_of<'a>(interval: &IntervalInput<'a>) -> &'a [f64] {
    interval.subintervals.as_ref().filter(|_| interval.patient.is_none()).map_or(&[], |own| own.cuts)
}
