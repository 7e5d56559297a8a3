//! Arms numbered from 0, the reference, with a multinomial logistic model. The
//! basis has an indicator for each of the others.

use ndarray::Array2;

use super::kind::{Goal, Kind, TreatmentDerivatives, TreatmentReport};
use super::predictions::{Balancing, Predictions, TreatedPatients};
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::copied;
use crate::data::design::Cells;
use crate::data::input::{Balance, PropensityInput, Solver, StageInput};
use crate::data::scratch::Scratch;
use crate::models::multinomial::{Multinomial, MultinomialFit};

pub struct Arms {
    treatment: Vec<f64>,
    arms: usize,
    model: Option<Multinomial>,
    /// If there is no model, the known probabilities, with a row for each arm and a column for each cell.
    known_propensity: Array2<f64>,
}

#[derive(Clone)]
pub struct ArmsFit<V> {
    multinomial: Option<MultinomialFit<V>>,
    /// The propensity scores, with a row for each arm and a column for each cell.
    probabilities: Array2<V>,
    received: Vec<V>,
}

/// Writes each cell's probability of the arm that it received.
#[inline(always)]
fn write_received<V: Lanes>(probabilities: &Array2<V>, treatment: &[f64], out: &mut [V]) {
    for (cell, (received, &arm)) in out.iter_mut().zip(treatment).enumerate() {
        *received = probabilities[[arm as usize, cell]];
    }
}

/// Writes the dWOLS weights: the inverse probability of the arm received, which overlap weights
/// divide by the sum of the inverse probabilities of all the arms.
#[inline(always)]
fn write_balancing_weights<V: Lanes>(
    balance: Balance,
    probabilities: &Array2<V>,
    received: &[V],
    out: &mut [V],
) {
    out.fill(V::splat(f64::from(balance == Balance::Iptw)));
    for arm in (0..probabilities.nrows()).filter(|_| balance == Balance::Overlap) {
        for (sum, &probability) in out.iter_mut().zip(probabilities.line(arm)) {
            *sum += V::one() / probability;
        }
    }
    for (out, &received) in out.iter_mut().zip(received) {
        *out = V::one() / (received * *out);
    }
}

impl Arms {
    pub fn new(cells: &Cells, stage: &StageInput, propensity: &PropensityInput) -> Result<Self, Error> {
        let (arms, treatment) = (stage.kind.parts() + 1, cells.values(stage.treatment));
        let (model, known_propensity) = match propensity {
            PropensityInput::Fitted(design) => {
                (Some(Multinomial::new(cells, design, stage.treatment, arms)?), matrix(0, 0))
            }
            PropensityInput::Known(others) => {
                let mut known_propensity = matrix(arms, treatment.len());
                for (mut probabilities, &row) in
                    known_propensity.columns_mut().into_iter().zip(&*cells.example)
                {
                    (1..arms).for_each(|arm| probabilities[arm] = others[arm - 1][row as usize]);
                    probabilities[0] = 1.0 - probabilities.sum();
                }
                (None, known_propensity)
            }
        };
        Ok(Self { treatment, arms, model, known_propensity })
    }

    pub fn balancing(patients: &TreatedPatients, model: Predictions) -> Result<Balancing, Error> {
        let (arms, n) = (patients.kind.parts() + 1, patients.received.len());
        let probabilities = Array2::from_shape_vec((arms, n), copied(model.fitted))
            .map_err(|_| Error::Invalid("the propensities do not match the patients"))?;
        let (mut weights, mut received) = (zeros(n), zeros(n));
        write_received(&probabilities, patients.received, &mut received);
        write_balancing_weights(patients.balance, &probabilities, &received, &mut weights);
        Ok(Balancing { weights, received })
    }
}

impl Kind for Arms {
    type Fit<V: Lanes> = ArmsFit<V>;

    #[inline(always)]
    fn basis<V: Lanes>(&self, part: usize, treatment: V) -> V {
        (treatment - V::splat((part + 1) as f64)).magnitude().below(V::splat(0.5))
    }

    /// The first arm wins a tie.
    fn decide<V: Lanes>(&self, blips: &Array2<V>, goal: &Goal, out: &mut [V]) {
        vectorized!(V, {
            for (cell, out) in out.iter_mut().enumerate() {
                let (mut arm, mut best) = (V::zero(), V::zero());
                for part in 0..self.arms - 1 {
                    let net_blip = goal.net_blip(part, blips[[part, cell]]);
                    arm = (best + V::splat(goal.tie)).if_below(net_blip, V::splat((part + 1) as f64), arm);
                    best = best.larger(net_blip);
                }
                *out = arm;
            }
        })
    }

    fn new_fit<V: Lanes>(&self) -> ArmsFit<V> {
        let mut probabilities = matrix(self.arms, self.treatment.len());
        probabilities
            .iter_mut()
            .zip(&self.known_propensity)
            .for_each(|(probability, &known_propensity)| *probability = V::splat(known_propensity));
        ArmsFit {
            multinomial: self.model.as_ref().map(MultinomialFit::new),
            probabilities,
            received: zeros(self.treatment.len()),
        }
    }

    fn fit<V: Lanes>(
        &self,
        fit: &mut ArmsFit<V>,
        cases: &[V],
        start: Option<&ArmsFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            let mut converged = V::one();
            if let (Some(model), Some(own)) = (&self.model, &mut fit.multinomial) {
                let start = start.and_then(|start| start.multinomial.as_ref());
                converged = own.fit(model, cases, start, &mut fit.probabilities, scratch);
            }
            write_received(&fit.probabilities, &self.treatment, &mut fit.received);
            converged
        })
    }

    fn received<'a, V: Lanes>(&self, fit: &'a ArmsFit<V>) -> &'a [V] {
        &fit.received
    }

    fn weigh<V: Lanes>(&self, fit: &ArmsFit<V>, solver: Solver, out: &mut Array2<V>) {
        vectorized!(V, {
            let Solver::Dwols(balance) = solver else {
                for part in 0..self.arms - 1 {
                    for ((out, &probability), &arm) in out
                        .line_mut(part)
                        .iter_mut()
                        .zip(fit.probabilities.line(part + 1))
                        .zip(&self.treatment)
                    {
                        *out = V::splat(self.basis(part, arm)) - probability;
                    }
                }
                return;
            };
            write_balancing_weights(balance, &fit.probabilities, &fit.received, out.line_mut(0));
        })
    }

    fn pull_back(
        &self,
        fit: &ArmsFit<f64>,
        d: TreatmentDerivatives,
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let (Some(model), Some(own)) = (&self.model, &fit.multinomial) else { return };
        // The derivatives with respect to the log probabilities, at first ignoring that the probabilities
        // sum to one.
        let mut d_log: Array2<f64> = matrix(self.arms, d_cases.len());
        for (cell, (mut d_log, probabilities)) in
            d_log.columns_mut().into_iter().zip(fit.probabilities.columns()).enumerate()
        {
            let (arm, d_weight) = (self.treatment[cell] as usize, d.weights[[0, cell]]);
            d_log[arm] = d.log_received[cell];
            match d.solver {
                Solver::Gest => {
                    (1..self.arms).for_each(|t| d_log[t] -= d.weights[[t - 1, cell]] * probabilities[t])
                }
                Solver::Dwols(Balance::Iptw) => d_log[arm] -= d_weight / probabilities[arm],
                Solver::Dwols(Balance::Overlap) => {
                    let sum: f64 = probabilities.iter().map(|probability| 1.0 / probability).sum();
                    let d_log_weight = d_weight / (probabilities[arm] * sum);
                    (0..self.arms).for_each(|t| {
                        d_log[t] += d_log_weight * (1.0 / (probabilities[t] * sum) - f64::from(t == arm))
                    });
                }
            }
            let total = d_log.sum();
            (0..self.arms).for_each(|t| d_log[t] -= total * probabilities[t]);
        }
        own.pull_back(model, |equation, cell| d_log[[equation + 1, cell]], d_cases, &mut scratch.rows);
    }

    fn report(&self, fit: &ArmsFit<f64>) -> TreatmentReport {
        TreatmentReport {
            model: self.model.as_ref().zip(fit.multinomial.as_ref()).map(|(model, fit)| fit.report(model)),
            fitted: fit.probabilities.clone(),
            separated: self.model.is_some()
                && fit.probabilities.iter().any(|&probability| probability < 1e-9),
        }
    }
}
