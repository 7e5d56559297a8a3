//! The balancing weights of a stage, from the predictions that a saved fit keeps.

use crate::arithmetic::error::{require, Error};
use crate::arithmetic::memory::{filled, guarded};
use crate::data::input::{Balance, TreatmentKind};
use crate::data::validate::is_index;
use crate::models::reductions::tilt;
use crate::models::treatments::{Predictions, TreatedPatients, Treatment};

/// Each column has a value for each patient who has a decision at the stage.
#[derive(Clone, Copy, Debug)]
pub struct BalancingInput<'a> {
    pub kind: TreatmentKind,
    pub balance: Balance,
    /// The coded treatments.
    pub received: &'a [f64],
    /// The case weights; `None` if all are 1.
    pub cases: Option<&'a [f64]>,
    /// How many patients each row counts as in the quantile at which a dose's weights are truncated;
    /// `None` for its case weight.
    pub counts: Option<&'a [f64]>,
    pub model: Predictions<'a>,
    /// The partial treatment model of the IPTW estimators.
    pub partial: Option<Predictions<'a>>,
}

/// The weight of each patient in the stage's estimating equations, before case and censoring weights.
pub fn balancing_weights(input: &BalancingInput) -> Result<Vec<f64>, Error> {
    guarded(|| {
        let BalancingInput { kind, balance, received, .. } = *input;
        let ones = filled(1.0, if input.cases.is_none() { received.len() } else { 0 });
        let cases = input.cases.unwrap_or(&ones);
        let counts = input.counts.unwrap_or(cases);
        for column in [cases, counts] {
            require(column.len() == received.len(), "columns differ in length")?;
            require(column.iter().all(|&x| x >= 0.0 && x.is_finite()), "a weight is negative or not finite")?;
        }
        let dose = matches!(kind, TreatmentKind::Dose { .. });
        require(dose || is_index(received, kind.parts() + 1), "a treatment is out of range")?;

        let patients = TreatedPatients { kind, balance, received, cases, counts };
        let full = Treatment::balancing(&patients, input.model)?;
        let Some(partial) = input.partial else { return Ok(full.weights) };
        // Any truncation is already in the full model's densities, as it is when the stage is fitted.
        let mut partial =
            Treatment::balancing(&TreatedPatients { kind: kind.untruncated(), ..patients }, partial)?;
        tilt(&mut partial.weights, &partial.received, &full.received);
        Ok(partial.weights)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn input<'a>(kind: TreatmentKind, received: &'a [f64], fitted: &'a [f64]) -> BalancingInput<'a> {
        let model = Predictions { fitted, scale: Some(1.0) };
        BalancingInput {
            kind,
            balance: Balance::Overlap,
            received,
            cases: None,
            counts: None,
            model,
            partial: None,
        }
    }

    #[test]
    fn two_arms_have_the_weights_of_a_binary_treatment() {
        let binary = input(TreatmentKind::Binary, &[1.0, 0.0], &[0.25, 0.25]);
        assert_eq!(balancing_weights(&binary).unwrap(), [0.75, 0.25]);
        let arms = input(TreatmentKind::Arms { count: 2 }, &[1.0, 0.0], &[0.75, 0.75, 0.25, 0.25]);
        let weights = balancing_weights(&arms).unwrap();
        assert!((weights[0] - 0.75).abs() < 1e-15 && (weights[1] - 0.25).abs() < 1e-15);
    }

    #[test]
    fn a_partial_model_does_not_move_the_truncation_of_a_dose() {
        let kind = |truncate| TreatmentKind::Dose { range: [0.0, 4.0], truncate };
        let whole = input(kind(1.0), &[0.0, 1.0, 2.0, 3.0, 4.0], &[2.0, 1.5, 2.0, 2.0, 1.0]);
        let partial = Some(Predictions { fitted: &[2.0; 5], scale: Some(0.5) });
        let truncated = balancing_weights(&BalancingInput { kind: kind(0.75), partial, ..whole }).unwrap();
        let whole = balancing_weights(&whole).unwrap();
        // The first weight is the second largest of five, so it is the upper quartile.
        assert!(truncated.iter().zip(&whole).all(|(own, all)| (own - all.min(whole[0])).abs() < 1e-13));
    }

    #[test]
    fn refuses_predictions_of_another_length() {
        let kinds = [TreatmentKind::Binary, TreatmentKind::Arms { count: 3 }];
        for kind in kinds {
            assert!(matches!(balancing_weights(&input(kind, &[1.0, 0.0], &[0.5])), Err(Error::Invalid(_))));
        }
    }
}
