//! What a treatment is: its model, its basis, its weights and the best choice.
//!
//! The effect of treatment `a` is the sum, over the parts, of `basis(part, a)`
//! times the blip's value. Nothing outside this folder knows more than that.

mod arms;
mod binary;
mod cap;
mod dose;
mod normal;
mod predictions;

use ndarray::Array2;

use super::report::ModelReport;
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::Lanes;
use crate::data::design::{Cells, Scratch};
use crate::data::input::{PropensityInput, Solver, StageInput, TreatmentKind};
use arms::Arms;
use binary::Binary;
use dose::Dose;
pub use predictions::{Balancing, Predictions, TreatedPatients};

/// What makes one treatment better than another.
#[derive(Clone)]
pub struct Goal {
    /// 1 if a larger outcome is better, and otherwise -1.
    pub sign: f64,
    /// For each part, the least gain that justifies it.
    pub threshold: Vec<f64>,
}

impl Goal {
    /// What a unit of one part is worth, given its blip.
    #[inline(always)]
    pub fn worth<V: Lanes>(&self, part: usize, blip: V) -> V {
        blip.times_plus(V::splat(self.sign), V::splat(-self.threshold[part]))
    }
}

pub struct TreatmentReport {
    /// `None` for known probabilities.
    pub model: Option<ModelReport>,
    /// What the model predicts, with a column for each cell.
    pub fitted: Array2<f64>,
    /// Whether it predicts some treatment perfectly.
    pub separated: bool,
}

/// The derivatives that come back to a treatment's model.
#[derive(Clone, Copy)]
pub struct TreatmentDerivatives<'a> {
    pub solver: Solver,
    /// In what [`Kind::weigh`] wrote.
    pub weights: &'a Array2<f64>,
    pub log_received: &'a [f64],
    /// The cells whose derivatives will be read, if not all. A model may skip the others.
    pub only: Option<&'a [u32]>,
}

pub trait Kind {
    type Fit<V: Lanes>;

    /// Whether the best treatment moves smoothly, and the basis can be ill-conditioned.
    fn is_continuous(&self) -> bool {
        false
    }

    fn basis<V: Lanes>(&self, part: usize, treatment: V) -> V;

    /// Writes each cell's best treatment.
    fn decide<V: Lanes>(&self, blips: &Array2<V>, goal: &Goal, out: &mut [V]);

    /// For a continuous treatment: adds to the derivatives in the blips that a
    /// decision followed what follows from those in its gain by the full blips.
    fn pull_back_decision(
        &self,
        _followed: &Array2<f64>,
        _full: &Array2<f64>,
        _decision: &[f64],
        _d_gain: &[f64],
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

    fn report(&self, fit: &Self::Fit<f64>) -> TreatmentReport;
}

/// Makes one kind, `Treatment`, of several.
macro_rules! kinds {
    ($($kind:ident),*) => {
        pub enum Treatment { $($kind($kind)),* }

        #[allow(clippy::large_enum_variant)]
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
                &self, followed: &Array2<f64>, full: &Array2<f64>, decision: &[f64], d_gain: &[f64],
                d: &mut Array2<f64>,
            ) {
                match self { $(Self::$kind(own) => own.pull_back_decision(followed, full, decision, d_gain, d)),* }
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

            fn report(&self, fit: &Self::Fit<f64>) -> TreatmentReport {
                paired!(self, fit, TreatmentFit [$($kind)*], |own, fit| own.report(fit))
            }
        }
    };
}

kinds!(Binary, Arms, Dose);

impl Treatment {
    /// The same model with no cap on its weights.
    pub fn uncapped(mut self) -> Self {
        if let Self::Dose(dose) = &mut self {
            dose.cap = None;
        }
        self
    }
}
