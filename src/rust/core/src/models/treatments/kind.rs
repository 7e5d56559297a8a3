//! What every kind of treatment must provide.

use ndarray::Array2;

use super::binary::WideModel;
use crate::arithmetic::lanes::Lanes;
use crate::data::input::Solver;
use crate::data::scratch::Scratch;
use crate::models::report::ModelReport;

/// What makes one treatment better than another.
#[derive(Clone)]
pub struct Goal {
    /// 1 if a larger outcome is better, and otherwise -1.
    pub sign: f64,
    /// For each part, the smallest benefit that justifies giving the treatment.
    pub threshold: Vec<f64>,
    /// Two treatments whose net blips differ by no more than this are tied.
    pub tie: f64,
}

impl Goal {
    /// The rounding error that a blip of this outcome can have, once `centre` is taken off it. R's
    /// `tie_tolerance()` must agree.
    pub fn tie_tolerance(outcome: &[f64], centre: f64) -> f64 {
        let (low, high) = outcome
            .iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &y| (low.min(y), high.max(y)));
        1e-10 * (high - low) + 1e-14 * (low - centre).abs()
    }

    /// One part's blip, signed so that larger is better, less its threshold.
    #[inline(always)]
    pub fn net_blip<V: Lanes>(&self, part: usize, blip: V) -> V {
        blip.times_plus(V::splat(self.sign), V::splat(-self.threshold[part]))
    }
}

pub struct TreatmentReport {
    /// The fitted model; `None` if the propensity scores are known.
    pub model: Option<ModelReport>,
    /// The model's predictions, with a column for each cell.
    pub fitted: Array2<f64>,
    /// Whether the model predicts some patient's treatment perfectly.
    pub separated: bool,
}

/// The derivatives of the result with respect to a treatment model's output.
#[derive(Clone, Copy)]
pub struct TreatmentDerivatives<'a> {
    pub solver: Solver,
    /// With respect to the weights that [`Kind::weigh`] wrote.
    pub weights: &'a Array2<f64>,
    pub log_received: &'a [f64],
}

pub trait Kind {
    type Fit<V: Lanes>: Clone;

    /// Whether the treatment is continuous. The best treatment is then a smooth function of the blip, and
    /// the basis can be ill-conditioned.
    fn is_continuous(&self) -> bool {
        false
    }

    fn basis<V: Lanes>(&self, part: usize, treatment: V) -> V;

    /// Writes each cell's best treatment.
    fn decide<V: Lanes>(&self, blips: &Array2<V>, goal: &Goal, out: &mut [V]);

    /// For a continuous treatment, the regret depends smoothly on the decision. This adds that dependence
    /// to the derivatives with respect to the blips that the decision `followed`. The regret is evaluated
    /// with the `full` blips.
    fn pull_back_decision(
        &self,
        _followed: &Array2<f64>,
        _full: &Array2<f64>,
        _decision: &[f64],
        _d_regret: &[f64],
        _d_followed: &mut Array2<f64>,
    ) {
    }

    fn new_fit<V: Lanes>(&self) -> Self::Fit<V>;

    /// Returns a flag for the lanes that converged.
    fn fit<V: Lanes>(
        &self,
        fit: &mut Self::Fit<V>,
        cases: &[V],
        start: Option<&Self::Fit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V;

    /// Each cell's probability, or density, of the treatment that it received.
    fn received<'a, V: Lanes>(&self, fit: &'a Self::Fit<V>) -> &'a [V];

    /// Writes the weights of the blip's equations: one row for dWOLS, and one
    /// for each part for G-estimation.
    fn weigh<V: Lanes>(&self, fit: &Self::Fit<V>, solver: Solver, out: &mut Array2<V>);

    fn pull_back(
        &self,
        fit: &Self::Fit<f64>,
        d: TreatmentDerivatives,
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    );

    /// The treatment model, if it is so wide that its refits and derivatives are best computed several at a time.
    fn wide<'a>(&'a self, _fit: &'a Self::Fit<f64>) -> Option<WideModel<'a>> {
        None
    }

    fn report(&self, fit: &Self::Fit<f64>) -> TreatmentReport;
}
