//! One stage's augmented outcome on its own, for the cross-fitted estimator, whose models are
//! fitted in R.

use ndarray::{Array1, Array2};

use super::estimate::by_patient;
use crate::arithmetic::error::{Error, Model};
use crate::arithmetic::lanes::zeros;
use crate::arithmetic::memory::{copied, guarded};
use crate::data::input::Input;
use crate::data::patients::Patients;
use crate::data::scratch::Scratch;
use crate::models::observation::{Observation, ObservationFit};
use crate::models::report::ModelReport;

pub struct AugmentedOutcome {
    pub outcome: Array1<f64>,
    /// The censoring models and weights, as in an [`crate::Estimate`].
    pub censoring: Vec<ModelReport>,
    pub censoring_weight: Array2<f64>,
}

/// The input's outcome must be the pseudo-outcome at the end of the stage. This calls LAPACK, so under R it
/// belongs on the main thread.
pub fn augmented_outcome(input: &Input, stage: usize) -> Result<AugmentedOutcome, Error> {
    input.validate()?;
    let (observed, follow_up) = input.follow_up().ok_or(Error::Invalid("nobody is censored"))?;
    guarded(|| {
        let (patients, cells) = Patients::new(input);
        let model = Observation::new(input, &cells, observed, follow_up, None)?;
        let (mut fit, mut scratch) =
            (ObservationFit::new(&model, false), Scratch::new(model.most_rows() + 1));
        fit.fit(&model, &cells.weight, None, &mut scratch);
        if fit.failed(&model) {
            return Err(Error::NotConverged { model: Model::Censoring });
        }
        let (mut sums, mut outcome): (Vec<f64>, _) = (zeros(cells.weight.len()), copied(&patients.outcome));
        for (patient, &cell) in patients.cell.iter().enumerate() {
            sums[cell as usize] += patients.weight(patient) * outcome[patient];
        }
        fit.augment(&model, stage, &cells.weight, &mut sums, &mut scratch);
        fit.augment_patients(&model, stage, &patients.cell, &mut outcome);
        Ok(AugmentedOutcome {
            outcome: Array1::from(outcome) + patients.centre,
            censoring: fit.reports(&model),
            censoring_weight: by_patient(&patients, &fit.weights),
        })
    })
}
