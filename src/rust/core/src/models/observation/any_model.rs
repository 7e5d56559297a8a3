//! The list of the censoring models.

use super::censoring_model::{CensoringDerivatives, CensoringModel};
use super::cox::Cox;
use super::logistic::Logistic;
use super::parametric::Parametric;
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::Lanes;
use crate::data::design::Cells;
use crate::data::input::{CensoringModelInput, IntervalInput};
use crate::data::scratch::Scratch;
use crate::models::report::ModelReport;

/// Defines the enum `AnyCensoringModel`, which passes each call on to the model that it holds.
macro_rules! models {
    ($($kind:ident),*) => {
        #[allow(clippy::large_enum_variant)]
        pub enum AnyCensoringModel { $($kind($kind)),* }

        #[derive(Clone)]
        pub enum AnyCensoringFit<V: Lanes> { $($kind(<$kind as CensoringModel>::Fit<V>)),* }

        impl AnyCensoringModel {
            pub fn new(cells: &Cells, interval: &IntervalInput) -> Result<Self, Error> {
                Ok(match &interval.model { $(CensoringModelInput::$kind(own) => Self::$kind($kind::new(cells, interval, own)?)),* })
            }
        }

        impl CensoringModel for AnyCensoringModel {
            type Fit<V: Lanes> = AnyCensoringFit<V>;

            fn new_fit<V: Lanes>(&self) -> Self::Fit<V> {
                match self { $(Self::$kind(own) => AnyCensoringFit::$kind(own.new_fit())),* }
            }

            fn fit<V: Lanes>(
                &self, fit: &mut Self::Fit<V>, cases: &[V], start: Option<&Self::Fit<f64>>,
                inverse: &mut [V], scratch: &mut Scratch<V>,
            ) -> V {
                paired!(self, fit, AnyCensoringFit [$($kind)*], |own, fit, start = start| own.fit(fit, cases, start, inverse, scratch))
            }

            fn inverse_at<V: Lanes>(&self, fit: &Self::Fit<V>, cut: usize, cells: &[u32], inverse: &mut [V]) {
                paired!(self, fit, AnyCensoringFit [$($kind)*], |own, fit| own.inverse_at(fit, cut, cells, inverse))
            }

            fn pull_back_at(&self, fit: &Self::Fit<f64>, cut: usize, cells: &[u32], d_log: &[f64], d: &mut Vec<f64>) {
                paired!(self, fit, AnyCensoringFit [$($kind)*], |own, fit| own.pull_back_at(fit, cut, cells, d_log, d))
            }

            fn pull_back(
                &self, fit: &Self::Fit<f64>, d: &CensoringDerivatives, cases: &[f64], d_cases: &mut [f64],
                scratch: &mut Scratch<f64>,
            ) {
                paired!(self, fit, AnyCensoringFit [$($kind)*], |own, fit| own.pull_back(fit, d, cases, d_cases, scratch))
            }

            fn report(&self, fit: &Self::Fit<f64>) -> ModelReport {
                paired!(self, fit, AnyCensoringFit [$($kind)*], |own, fit| own.report(fit))
            }
        }
    };
}

models!(Logistic, Parametric, Cox);
