//! The list of the censoring models.

use super::censoring_model::{Staying, StayingDerivatives};
use super::cox::Cox;
use super::logistic::Logistic;
use super::parametric::Parametric;
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::Lanes;
use crate::data::design::{Cells, Scratch};
use crate::data::input::{SpellInput, StayingInput};
use crate::models::report::ModelReport;

/// Makes one model, `Model`, of several.
macro_rules! models {
    ($($kind:ident),*) => {
        #[allow(clippy::large_enum_variant)]
        pub enum Model { $($kind($kind)),* }

        pub enum ModelFit<V: Lanes> { $($kind(<$kind as Staying>::Fit<V>)),* }

        impl Model {
            pub fn new(cells: &Cells, spell: &SpellInput) -> Result<Self, Error> {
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
