//! A treatment model that was fitted earlier, known only by its predictions.

use crate::data::input::{Balance, TreatmentKind};

/// The patients who have a decision at a stage. Each column has a value for each of them.
#[derive(Clone, Copy, Debug)]
pub struct TreatedPatients<'a> {
    pub kind: TreatmentKind,
    pub balance: Balance,
    /// The coded treatments.
    pub received: &'a [f64],
    /// The case weights.
    pub cases: &'a [f64],
    /// How many patients each row counts as in the quantile at which a dose's weights are truncated.
    pub counts: &'a [f64],
}

#[derive(Clone, Copy, Debug)]
pub struct Predictions<'a> {
    /// The propensity scores; for several arms, every patient's probability of the first arm, then of
    /// the second, and so on; for a dose, the expected doses.
    pub fitted: &'a [f64],
    /// The residual standard deviation of a dose's model.
    pub scale: Option<f64>,
}

pub struct Balancing {
    /// Each patient's balancing weight.
    pub weights: Vec<f64>,
    /// Each patient's probability, or density, of the treatment that they received.
    pub received: Vec<f64>,
}
