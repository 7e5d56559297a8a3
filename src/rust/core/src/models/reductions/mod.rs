//! The reductions: ways to estimate the partial blip, given the full one. Each has a file, with its
//! estimate and its derivative. The recursion uses them only through [`Reduce`].

mod augmented;
mod ce;
mod groups;
mod iptw;
mod marginal;
mod reduce;
mod target;

use ndarray::Array2;

use super::derivatives::Derivatives;
use super::full::{Fitted, FullModel};
use super::outcome::Source;
use super::report::{Failure, ModelReport};
use crate::arithmetic::lanes::Lanes;
use crate::data::input::{ReductionInput, TailoringInput};
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;
pub use augmented::Augmented;
use ce::Ce;
use groups::Groups;
pub use iptw::tilt;
use iptw::Iptw;
use marginal::Marginal;
pub use reduce::{Reads, Reduce, Seed, Shape, Solved};
use target::Target;

/// Defines the enum `Reduction`, which passes each call on to the reduction that it holds.
macro_rules! reductions {
    ($($kind:ident),*) => {
        #[allow(clippy::large_enum_variant)]
        pub enum Reduction { $($kind($kind)),* }

        #[allow(clippy::large_enum_variant)]
        #[derive(Clone)]
        pub enum ReductionFit<V: Lanes> { $($kind(<$kind as Reduce>::Fit<V>)),* }

        impl Reduction {
            pub fn new(source: Source, model: &FullModel, tailoring: &TailoringInput) -> Result<Self, Failure> {
                Ok(match &tailoring.reduction {
                    $(ReductionInput::$kind(own) => Self::$kind($kind::new(source, model, &tailoring.tailor, own)?)),*
                })
            }
        }

        impl Reduce for Reduction {
            type Fit<V: Lanes> = ReductionFit<V>;

            fn shape(&self) -> Shape {
                match self { $(Self::$kind(own) => own.shape()),* }
            }

            fn new_fit<V: Lanes>(&self, tailor: &Parts) -> Self::Fit<V> {
                match self { $(Self::$kind(own) => ReductionFit::$kind(own.new_fit::<V>(tailor))),* }
            }

            fn prepare<V: Lanes>(
                &self, fit: &mut Self::Fit<V>, stage: Fitted<V>, tailor: &Parts,
                start: Option<&Self::Fit<f64>>, scratch: &mut Scratch<V>,
            ) -> V {
                paired!(self, fit, ReductionFit [$($kind)*], |own, fit, start = start| {
                    own.prepare(fit, stage, tailor, start, scratch)
                })
            }

            fn solve<V: Lanes>(&self, fit: &Self::Fit<V>, from: Solved<V>, out: &mut Blip<V>, scratch: &mut Scratch<V>) {
                paired!(self, fit, ReductionFit [$($kind)*], |own, fit| own.solve(fit, from, out, scratch))
            }

            fn pull_back(&self, fit: &Self::Fit<f64>, from: Solved<f64>, out: &Blip<f64>, seed: Seed, d: &mut Derivatives) {
                paired!(self, fit, ReductionFit [$($kind)*], |own, fit| own.pull_back(fit, from, out, seed, d))
            }

            fn failure(&self, fit: &Self::Fit<f64>, tailor: &Parts) -> Option<Failure> {
                paired!(self, fit, ReductionFit [$($kind)*], |own, fit| own.failure(fit, tailor))
            }

            fn report(&self, fit: &Self::Fit<f64>) -> Option<ModelReport> {
                paired!(self, fit, ReductionFit [$($kind)*], |own, fit| own.report(fit))
            }

            fn write_scores<V: Lanes>(&self, from: Solved<V>, out: &mut Array2<V>, scratch: &mut Scratch<V>) {
                match self { $(Self::$kind(own) => own.write_scores(from, out, scratch)),* }
            }

            fn averages(&self) -> bool {
                match self { $(Self::$kind(own) => own.averages()),* }
            }

            fn amends(&self) -> bool {
                match self { $(Self::$kind(own) => own.amends()),* }
            }

            fn amend<V: Lanes>(
                &self, from: Solved<V>, decision: &[V], carry: &mut [V], regret: &mut [V], scratch: &mut Scratch<V>,
            ) {
                match self { $(Self::$kind(own) => own.amend(from, decision, carry, regret, scratch)),* }
            }

            fn pull_back_amendment(&self, from: Solved<f64>, carry: &[f64], d: &mut Derivatives) {
                match self { $(Self::$kind(own) => own.pull_back_amendment(from, carry, d)),* }
            }

            fn rule_sets(&self) -> Vec<Vec<usize>> {
                match self { $(Self::$kind(own) => own.rule_sets()),* }
            }
        }
    };
}

reductions!(Augmented, Ce, Groups, Iptw, Marginal, Target);
