//! A treatment of two values, 0 and 1, with a logistic model.

use std::sync::Arc;

use ndarray::Array2;

use super::kind::{Goal, Kind, TreatmentDerivatives, TreatmentReport};
use super::predictions::{Balancing, Predictions, TreatedPatients};
use crate::arithmetic::arrays::{in_blocks, matrix, update, Lines};
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::lanes::Lanes;
use crate::arithmetic::memory::collected;
use crate::data::design::Cells;
use crate::data::input::{Balance, PropensityInput, Solver, StageInput};
use crate::data::scratch::Scratch;
use crate::models::logistic::{Logistic, LogisticFit};

pub struct Binary {
    treatment: Arc<Vec<f64>>,
    model: Option<Logistic>,
    /// If there is no model, each cell's known probability of the treatment received.
    known_propensity: Vec<f64>,
}

#[derive(Clone)]
pub struct BinaryFit<V> {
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
        let d_weights = d.weights.line(0);
        let likelihood = &fit.likelihood[..];
        let d_log_odds = |cell: usize| {
            let received = likelihood[cell];
            let weight_slope = match d.solver {
                Solver::Dwols(Balance::Overlap) => -received,
                Solver::Dwols(Balance::Iptw) => -1.0 / received,
                Solver::Gest => -received * (2.0 * self.treatment[cell] - 1.0),
            };
            (d.log_received[cell] + d_weights[cell] * weight_slope) * model.residual(cell, received)
        };
        fit.pull_back(model, d_log_odds, d_cases, d.only, &mut scratch.rows);
    }

    fn report(&self, fit: &BinaryFit<f64>) -> TreatmentReport {
        let mut fitted = matrix(1, self.treatment.len());
        let (received, treatment) = (self.received(fit), &self.treatment[..]);
        update(fitted.line_mut(0), |cell, _| flip_if_untreated(treatment[cell], received[cell]));
        TreatmentReport {
            model: self.model.as_ref().zip(fit.logistic.as_ref()).map(|(model, fit)| fit.report(model)),
            fitted,
            separated: fit.logistic.as_ref().is_some_and(LogisticFit::separated),
        }
    }
}
