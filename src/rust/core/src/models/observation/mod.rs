//! What stands in for the patients who are lost.
//!
//! Follow-up is cut into spells, and each has a model of staying observed
//! through it. A stage's weight is zero if the outcome is unknown, and otherwise
//! one over the chance of staying through its own spell and the later ones. In
//! their place, a chain of checkpoints can give everyone an outcome.

mod chain;
mod cox;
mod follow_up;
mod logistic;
mod parametric;

use super::report::ModelReport;
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::{collected, with_capacity};
use crate::data::design::{Cells, Scratch};
use crate::data::input::{SpellInput, StayingInput};
pub use cox::risk_sets::{survival as cox_survival, Exit};
use cox::Cox;
pub use follow_up::{Observation, ObservationFit};
use logistic::Logistic;
use parametric::Parametric;

/// The derivatives that come back to a model of staying.
pub struct StayingDerivatives {
    /// In the log of each cell's inverse.
    pub log: Vec<f64>,
    /// What [`Staying::pull_back_at`] has gathered, laid out as the model likes; empty for nothing.
    pub own: Vec<f64>,
}

impl StayingDerivatives {
    pub fn new(cells: usize) -> Self {
        Self { log: zeros(cells), own: Vec::new() }
    }
}

/// A model of staying observed through one spell.
pub trait Staying {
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
        d: &StayingDerivatives,
        cases: &[f64],
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    );

    fn report(&self, fit: &Self::Fit<f64>) -> ModelReport;
}

/// The times at which a spell's later checkpoints begin.
fn cuts_of<'a>(spell: &SpellInput<'a>) -> &'a [f64] {
    spell.checkpoints.as_ref().map_or(&[], |own| own.cuts)
}

/// Makes one model, `Model`, of several.
macro_rules! models {
    ($($kind:ident),*) => {
        #[allow(clippy::large_enum_variant)]
        enum Model { $($kind($kind)),* }

        pub enum ModelFit<V: Lanes> { $($kind(<$kind as Staying>::Fit<V>)),* }

        impl Model {
            fn new(cells: &Cells, spell: &SpellInput) -> Result<Self, Error> {
                Ok(match &spell.model { $(StayingInput::$kind(own) => Self::$kind($kind::new(cells, spell, own)?)),* })
            }
        }

        impl Staying for Model {
            type Fit<V: Lanes> = ModelFit<V>;

            fn new_fit<V: Lanes>(&self) -> Self::Fit<V> {
                match self { $(Self::$kind(own) => ModelFit::$kind(own.new_fit())),* }
            }

            fn fit<V: Lanes>(
                &self, fit: &mut Self::Fit<V>, cases: &[V], start: Option<&Self::Fit<f64>>,
                inverse: &mut [V], scratch: &mut Scratch<V>,
            ) -> V {
                paired!(self, fit, ModelFit [$($kind)*], |own, fit, start = start| own.fit(fit, cases, start, inverse, scratch))
            }

            fn inverse_at<V: Lanes>(&self, fit: &Self::Fit<V>, cut: usize, cells: &[u32], inverse: &mut [V]) {
                paired!(self, fit, ModelFit [$($kind)*], |own, fit| own.inverse_at(fit, cut, cells, inverse))
            }

            fn pull_back_at(&self, fit: &Self::Fit<f64>, cut: usize, cells: &[u32], d_log: &[f64], d: &mut Vec<f64>) {
                paired!(self, fit, ModelFit [$($kind)*], |own, fit| own.pull_back_at(fit, cut, cells, d_log, d))
            }

            fn pull_back(
                &self, fit: &Self::Fit<f64>, d: &StayingDerivatives, cases: &[f64], d_cases: &mut [f64],
                scratch: &mut Scratch<f64>,
            ) {
                paired!(self, fit, ModelFit [$($kind)*], |own, fit| own.pull_back(fit, d, cases, d_cases, scratch))
            }

            fn report(&self, fit: &Self::Fit<f64>) -> ModelReport {
                paired!(self, fit, ModelFit [$($kind)*], |own, fit| own.report(fit))
            }
        }
    };
}

models!(Logistic, Parametric, Cox);
