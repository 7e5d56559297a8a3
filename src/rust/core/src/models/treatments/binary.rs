//! A treatment of two values, 0 and 1, with a logistic model.

use std::sync::Arc;

use ndarray::Array2;

use super::kind::{Goal, Kind, TreatmentDerivatives, TreatmentReport};
use super::predictions::{Balancing, Predictions, TreatedPatients};
use super::TreatmentFit;
use crate::arithmetic::arrays::{in_blocks, matrix, update, Lines};
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::lanes::Lanes;
use crate::arithmetic::memory::collected;
use crate::data::design::Cells;
use crate::data::input::{Balance, PropensityInput, Solver, StageInput};
use crate::data::scratch::Scratch;
use crate::models::logistic::{is_separated, Logistic, LogisticFit};

pub struct Binary {
    treatment: Arc<Vec<f64>>,
    model: Option<Logistic>,
    /// If there is no model, each cell's known probability of the treatment received.
    known_propensity: Vec<f64>,
}

#[derive(Clone)]
pub struct BinaryFit<V> {
    /// `None` if the probabilities are known, or come from [`WideModel::refits`].
    logistic: Option<LogisticFit<V>>,
    known_propensity: Vec<V>,
}

/// Converts the probability of the treatment received to the propensity score, or the reverse.
fn flip_if_untreated(treatment: f64, probability: f64) -> f64 {
    // A branch would be mispredicted in half the rows.
    probability * (2.0 * treatment - 1.0) + (1.0 - treatment)
}

/// The dWOLS weight of a patient who had this probability of the treatment that they received.
#[inline(always)]
fn balancing_weight<V: Lanes>(balance: Balance, received: V) -> V {
    match balance {
        Balance::Overlap => V::one() - received,
        Balance::Iptw => V::one() / received,
    }
}

impl Binary {
    pub fn new(cells: &Cells, stage: &StageInput, propensity: &PropensityInput) -> Result<Self, Error> {
        let (model, known_propensity) = match propensity {
            PropensityInput::Fitted(design) => {
                (Some(Logistic::new(cells, design, cells.shared(stage.treatment))?), Vec::new())
            }
            PropensityInput::Known(known_propensity) => {
                let rows = cells.example.iter().map(|&row| row as usize);
                (
                    None,
                    collected(
                        rows.map(|row| flip_if_untreated(stage.treatment[row], known_propensity[0][row])),
                    ),
                )
            }
        };
        Ok(Self { treatment: cells.shared(stage.treatment), model, known_propensity })
    }

    /// The derivative with respect to a cell's log odds.
    fn d_log_odds<'a>(
        &'a self,
        model: &'a Logistic,
        fit: &'a LogisticFit<f64>,
        d: TreatmentDerivatives<'a>,
    ) -> impl Fn(usize) -> f64 + Sync + 'a {
        let (d_weights, likelihood) = (d.weights.line(0), &fit.likelihood[..]);
        move |cell: usize| {
            let received = likelihood[cell];
            let weight_slope = match d.solver {
                Solver::Dwols(Balance::Overlap) => -received,
                Solver::Dwols(Balance::Iptw) => -1.0 / received,
                Solver::Gest => -received * (2.0 * self.treatment[cell] - 1.0),
            };
            (d.log_received[cell] + d_weights[cell] * weight_slope) * model.residual(cell, received)
        }
    }

    pub fn balancing(patients: &TreatedPatients, model: Predictions) -> Result<Balancing, Error> {
        require(model.fitted.len() == patients.received.len(), "the propensities do not match the patients")?;
        let rows = patients.received.iter().zip(model.fitted);
        let received = collected(rows.map(|(&treatment, &fitted)| flip_if_untreated(treatment, fitted)));
        let weights = collected(received.iter().map(|&own| balancing_weight(patients.balance, own)));
        Ok(Balancing { weights, received })
    }
}

impl Kind for Binary {
    type Fit<V: Lanes> = BinaryFit<V>;

    #[inline(always)]
    fn basis<V: Lanes>(&self, _part: usize, treatment: V) -> V {
        treatment
    }

    /// The reference wins a tie.
    fn decide<V: Lanes>(&self, blips: &Array2<V>, goal: &Goal, out: &mut [V]) {
        vectorized!(V, {
            in_blocks(
                out,
                #[inline(always)]
                |first, out| {
                    for (out, &blip) in out.iter_mut().zip(&blips.line(0)[first..]) {
                        *out = V::splat(goal.tie).below(goal.net_blip(0, blip));
                    }
                },
            );
        })
    }

    fn new_fit<V: Lanes>(&self) -> BinaryFit<V> {
        let known_propensity = collected(self.known_propensity.iter().map(|&p| V::splat(p)));
        BinaryFit { logistic: self.model.as_ref().map(LogisticFit::new), known_propensity }
    }

    fn fit<V: Lanes>(
        &self,
        fit: &mut BinaryFit<V>,
        cases: &[V],
        start: Option<&BinaryFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        let (Some(model), Some(fit)) = (&self.model, &mut fit.logistic) else { return V::one() };
        fit.fit(model, cases, start.and_then(|start| start.logistic.as_ref()), scratch);
        fit.converged
    }

    fn received<'a, V: Lanes>(&self, fit: &'a BinaryFit<V>) -> &'a [V] {
        fit.logistic.as_ref().map_or(&fit.known_propensity, |fit| &fit.likelihood)
    }

    fn weigh<V: Lanes>(&self, fit: &BinaryFit<V>, solver: Solver, out: &mut Array2<V>) {
        vectorized!(V, {
            let (received, treatment) = (self.received(fit), &self.treatment[..]);
            in_blocks(
                out.line_mut(0),
                #[inline(always)]
                |first, out| {
                    for ((out, &received), &treatment) in
                        out.iter_mut().zip(&received[first..]).zip(&treatment[first..])
                    {
                        *out = match solver {
                            Solver::Dwols(balance) => balancing_weight(balance, received),
                            Solver::Gest => (V::one() - received) * V::splat(2.0 * treatment - 1.0),
                        };
                    }
                },
            );
        })
    }

    fn pull_back(
        &self,
        fit: &BinaryFit<f64>,
        d: TreatmentDerivatives,
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let (Some(model), Some(fit)) = (&self.model, &fit.logistic) else { return };
        fit.pull_back(model, self.d_log_odds(model, fit, d), d_cases, &mut scratch.rows);
    }

    fn wide<'a>(&'a self, fit: &'a BinaryFit<f64>) -> Option<WideModel<'a>> {
        let (model, fit) = self.model.as_ref().zip(fit.logistic.as_ref())?;
        let design = &model.linear.design;
        (design.unmerged && design.table.is_wide::<f64>()).then_some(WideModel {
            treatment: self,
            model,
            fit,
        })
    }

    fn report(&self, fit: &BinaryFit<f64>) -> TreatmentReport {
        let mut fitted = matrix(1, self.treatment.len());
        let (received, treatment) = (self.received(fit), &self.treatment[..]);
        update(fitted.line_mut(0), |cell, _| flip_if_untreated(treatment[cell], received[cell]));
        TreatmentReport {
            model: self.model.as_ref().zip(fit.logistic.as_ref()).map(|(model, fit)| fit.report(model)),
            fitted,
            separated: fit.logistic.as_ref().is_some_and(|fit| is_separated(&fit.likelihood)),
        }
    }
}

/// A logistic treatment model with many terms, and its fit to the full data.
pub struct WideModel<'a> {
    treatment: &'a Binary,
    model: &'a Logistic,
    fit: &'a LogisticFit<f64>,
}

impl WideModel<'_> {
    /// A new fit, whose iterations will begin at these coefficients of the design if they can be its own.
    pub fn starting_at(&self, coefficients: &[f64]) -> TreatmentFit<f64> {
        let mut fit = LogisticFit::new(self.model);
        fit.guess = self.model.linear.basis.basis_coefficients(coefficients);
        TreatmentFit::Binary(BinaryFit { logistic: Some(fit), known_propensity: Vec::new() })
    }

    /// A fit for each set of case weights, on which [`Kind::fit`] must still be called. That call refits only
    /// those that did not converge here, or were separated.
    pub fn refits(&self, cases: &[Vec<f64>]) -> Vec<TreatmentFit<f64>> {
        let fit = |likelihood: Option<Vec<f64>>| match likelihood.filter(|own| !is_separated(own)) {
            Some(known_propensity) => BinaryFit { logistic: None, known_propensity },
            None => self.treatment.new_fit(),
        };
        self.fit.refit_together(self.model, cases).into_iter().map(fit).map(TreatmentFit::Binary).collect()
    }

    /// The first half of [`Kind::pull_back`]: the derivatives with respect to the log odds.
    pub fn d_log_odds(&self, d: TreatmentDerivatives) -> Vec<f64> {
        collected((0..self.fit.likelihood.len()).map(self.treatment.d_log_odds(self.model, self.fit, d)))
    }

    /// The second half, for several results: the derivatives with respect to the case weights of some `cells`.
    pub fn d_cases(&self, d_log_odds: &[&[f64]], cells: &[u32]) -> Vec<Vec<f64>> {
        self.fit.pull_back_together(self.model, d_log_odds, cells)
    }
}
