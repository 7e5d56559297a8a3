//! What every reduction must provide, and the code that the reductions by least squares share.

use ndarray::Array2;

use crate::arithmetic::arrays::Lines;
use crate::arithmetic::lanes::Lanes;
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::full::Fitted;
use crate::models::projection::{Projected, Projection};
use crate::models::report::{Failure, ModelReport};

/// The input of a reduction: a stage whose full blip has been estimated.
#[derive(Clone, Copy)]
pub struct Solved<'a, V: Lanes> {
    pub stage: Fitted<'a, V>,
    pub tailor: &'a Parts,
    /// Each cell's sum of the pseudo-outcome.
    pub sums: &'a [V],
    pub full: &'a Blip<V>,
}

/// What a reduction needs of the full blip.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    Nothing,
    /// The blip's values for the patients who are in the sample or resample.
    Values,
    Coefficients,
}

/// What a reduction needs of the full blip, and the sizes of its output other than coefficients and values.
#[derive(Clone, Copy)]
pub struct Shape {
    pub reads: Reads,
    /// The length of [`Blip::parameters`].
    pub parameters: usize,
    /// The length of [`Blip::rule`].
    pub rule: usize,
}

/// The derivatives with respect to a partial blip, from which the reverse pass starts. Those with respect
/// to its values are in [`Derivatives::partial`].
pub struct Seed {
    pub coefficients: Vec<f64>,
    /// The parameter of the rule that is being differentiated, if one is, numbered as in
    /// [`Reduce::rule_sets`].
    pub rule: Option<usize>,
}

impl Seed {
    /// The partial blip's coefficients as a projection, with these derivatives.
    pub(super) fn projected<'a>(&'a self, parts: &'a Parts, partial: &'a Blip<f64>) -> Projected<'a> {
        Projected { parts, coefficients: &partial.coefficients, d_coefficients: &self.coefficients }
    }
}

pub trait Reduce {
    type Fit<V: Lanes>: Clone;

    fn shape(&self) -> Shape;

    fn new_fit<V: Lanes>(&self, tailor: &Parts) -> Self::Fit<V>;

    /// Computes all that does not depend on the pseudo-outcome. Returns a flag for the lanes that
    /// succeeded.
    fn prepare<V: Lanes>(
        &self,
        fit: &mut Self::Fit<V>,
        stage: Fitted<V>,
        tailor: &Parts,
        start: Option<&Self::Fit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V;

    fn solve<V: Lanes>(
        &self,
        fit: &Self::Fit<V>,
        from: Solved<V>,
        partial: &mut Blip<V>,
        scratch: &mut Scratch<V>,
    );

    fn pull_back(
        &self,
        fit: &Self::Fit<f64>,
        from: Solved<f64>,
        partial: &Blip<f64>,
        seed: Seed,
        d: &mut Derivatives,
    );

    fn failure(&self, fit: &Self::Fit<f64>, tailor: &Parts) -> Option<Failure>;

    /// Writes each cell's weighted sum of a score whose mean is the part's effect.
    fn write_scores<V: Lanes>(&self, from: Solved<V>, out: &mut Array2<V>, _: &mut Scratch<V>) {
        vectorized!(V, {
            for k in 0..out.nrows() {
                for ((out, &blip), &cases) in
                    out.line_mut(k).iter_mut().zip(from.full.values.line(k)).zip(from.stage.by.cases)
                {
                    *out = blip * cases;
                }
            }
        })
    }

    /// Whether the reduction only averages over the patients. If so, it is given case weights and sums that
    /// are already weighted for censoring at the earlier stages. Any other reduction applies those weights
    /// itself.
    fn averages(&self) -> bool {
        false
    }

    /// Whether the reduction has a pseudo-outcome of its own, which [`Self::amend`] gives.
    fn amends(&self) -> bool {
        false
    }

    /// For these decisions, writes the factor by which each cell's pseudo-outcome is multiplied when it is
    /// passed to the stage before, and adjusts the regret that is added to it.
    fn amend<V: Lanes>(
        &self,
        _: Solved<V>,
        _: &[V],
        _carry: &mut [V],
        _regret: &mut [V],
        _: &mut Scratch<V>,
    ) {
    }

    /// Carries the derivatives with respect to the previous stage's sums back through [`Self::amend`].
    fn pull_back_amendment(&self, _: Solved<f64>, _carry: &[f64], _: &mut Derivatives) {}

    /// The reduction's own treatment model, if it has one.
    fn report(&self, _fit: &Self::Fit<f64>) -> Option<ModelReport> {
        None
    }

    /// The positions of the rule's parameters, in the sets whose covariance is wanted.
    fn rule_sets(&self) -> Vec<Vec<usize>> {
        Vec::new()
    }
}

/// Differentiates coefficients that are only a least squares summary of the partial blip's values.
pub(super) fn pull_back_summary(
    fit: &Projection<f64>,
    from: Solved<f64>,
    partial: &Blip<f64>,
    seed: &Seed,
    d: &mut Derivatives,
) {
    let projected = seed.projected(from.tailor, partial);
    fit.pull_back_values(
        projected,
        from.stage.by.cases,
        &partial.values,
        &mut d.cases,
        &mut d.partial,
        &mut d.scratch,
    );
}

/// The items of [`Reduce`] for a reduction whose coefficients are a projection.
macro_rules! projected {
    () => {
        type Fit<V: Lanes> = Projection<V>;

        fn averages(&self) -> bool {
            true
        }

        fn new_fit<V: Lanes>(&self, tailor: &Parts) -> Projection<V> {
            Projection::new(tailor)
        }

        fn prepare<V: Lanes>(
            &self,
            fit: &mut Projection<V>,
            stage: Fitted<V>,
            tailor: &Parts,
            _start: Option<&Projection<f64>>,
            scratch: &mut Scratch<V>,
        ) -> V {
            fit.prepare(tailor, stage.by.cases, scratch)
        }

        fn failure(&self, fit: &Projection<f64>, tailor: &Parts) -> Option<Failure> {
            fit.failure(tailor)
        }
    };
}
pub(super) use projected;
