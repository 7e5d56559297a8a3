//! The kinds of treatment. Each has its model, its basis, its weights and its best choice.
//!
//! The effect of treatment `a` is the sum, over the parts, of `basis(part, a)` times the blip's
//! value. Code outside this folder relies on nothing more than that.

mod arms;
mod binary;
mod cap;
mod dose;
mod kind;
mod normal;
mod predictions;

use ndarray::Array2;

use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::Lanes;
use crate::data::design::Cells;
use crate::data::input::{PropensityInput, Solver, StageInput, TreatmentKind};
use crate::data::scratch::Scratch;
use arms::Arms;
use binary::Binary;
use dose::Dose;
pub use kind::{Goal, Kind, TreatmentDerivatives, TreatmentReport};
pub use predictions::{Balancing, Predictions, TreatedPatients};

/// Defines the enum `Treatment`, which passes each call on to the kind that it holds.
macro_rules! kinds {
    ($($kind:ident),*) => {
        pub enum Treatment { $($kind($kind)),* }

        #[allow(clippy::large_enum_variant)]
        #[derive(Clone)]
        pub enum TreatmentFit<V: Lanes> { $($kind(<$kind as Kind>::Fit<V>)),* }

        impl Treatment {
            pub fn new(cells: &Cells, stage: &StageInput, propensity: &PropensityInput) -> Result<Self, Error> {
                Ok(match stage.kind { $(TreatmentKind::$kind { .. } => Self::$kind($kind::new(cells, stage, propensity)?)),* })
            }

            /// The dWOLS weights that follow from the predictions of a treatment model that was fitted earlier.
            pub fn balancing(patients: &TreatedPatients, model: Predictions) -> Result<Balancing, Error> {
                match patients.kind { $(TreatmentKind::$kind { .. } => $kind::balancing(patients, model)),* }
            }
        }

        impl Kind for Treatment {
            type Fit<V: Lanes> = TreatmentFit<V>;

            fn is_continuous(&self) -> bool {
                match self { $(Self::$kind(own) => own.is_continuous()),* }
            }

            fn pull_back_decision(
                &self, followed: &Array2<f64>, full: &Array2<f64>, decision: &[f64], d_regret: &[f64],
                d: &mut Array2<f64>,
            ) {
                match self { $(Self::$kind(own) => own.pull_back_decision(followed, full, decision, d_regret, d)),* }
            }

            #[inline(always)]
            fn basis<V: Lanes>(&self, part: usize, treatment: V) -> V {
                match self { $(Self::$kind(own) => own.basis(part, treatment)),* }
            }

            fn decide<V: Lanes>(&self, blips: &Array2<V>, goal: &Goal, out: &mut [V]) {
                match self { $(Self::$kind(own) => own.decide(blips, goal, out)),* }
            }

            fn new_fit<V: Lanes>(&self) -> Self::Fit<V> {
                match self { $(Self::$kind(own) => TreatmentFit::$kind(own.new_fit())),* }
            }

            fn fit<V: Lanes>(
                &self, fit: &mut Self::Fit<V>, cases: &[V], start: Option<&Self::Fit<f64>>, scratch: &mut Scratch<V>,
            ) -> V {
                paired!(self, fit, TreatmentFit [$($kind)*], |own, fit, start = start| own.fit(fit, cases, start, scratch))
            }

            fn received<'a, V: Lanes>(&self, fit: &'a Self::Fit<V>) -> &'a [V] {
                paired!(self, fit, TreatmentFit [$($kind)*], |own, fit| own.received(fit))
            }

            fn weigh<V: Lanes>(&self, fit: &Self::Fit<V>, solver: Solver, out: &mut Array2<V>) {
                paired!(self, fit, TreatmentFit [$($kind)*], |own, fit| own.weigh(fit, solver, out))
            }

            fn pull_back(
                &self, fit: &Self::Fit<f64>, d: TreatmentDerivatives, d_cases: &mut [f64], scratch: &mut Scratch<f64>,
            ) {
                paired!(self, fit, TreatmentFit [$($kind)*], |own, fit| own.pull_back(fit, d, d_cases, scratch))
            }

            fn wide<'a>(&'a self, fit: &'a Self::Fit<f64>) -> Option<binary::WideModel<'a>> {
                paired!(self, fit, TreatmentFit [$($kind)*], |own, fit| own.wide(fit))
            }

            fn report(&self, fit: &Self::Fit<f64>) -> TreatmentReport {
                paired!(self, fit, TreatmentFit [$($kind)*], |own, fit| own.report(fit))
            }
        }
    };
}

kinds!(Binary, Arms, Dose);

impl Treatment {
    /// The same model with no truncation of its weights.
    pub fn uncapped(mut self) -> Self {
        if let Self::Dose(dose) = &mut self {
            dose.cap = None;
        }
        self
    }
}
