//! The point estimate, with the fitted values and diagnostics that are reported with it.

use ndarray::{Array1, Array2};

use super::feedback::Feedback;
use super::sandwich::{coefficient_covariance, shared_covariance};
use crate::arithmetic::arrays::{add, in_blocks, matrix, update, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::memory::{guarded, zeros};
use crate::data::design::spread;
use crate::data::patients::Patients;
use crate::data::scratch::Scratch;
use crate::models::reductions::Reduce;
use crate::models::report::ModelReport;
use crate::models::treatments::Kind;
use crate::recursion::forward::Recursion;
use crate::recursion::plan::Plan;
use crate::recursion::problem::{Problem, Stage};
use crate::recursion::stage::StageFit;

/// One stage's estimates. The matrices have a column for each patient.
#[derive(Clone, Debug)]
pub struct StageEstimate {
    pub coefficients: Array1<f64>,
    pub full_coefficients: Array1<f64>,
    /// The parameters of a rule that is not linear in the coefficients.
    pub rule: Array1<f64>,
    pub treatment_free: ModelReport,
    pub treatment: Option<ModelReport>,
    pub partial_treatment: Option<ModelReport>,
    /// The treatment model's predictions: propensity scores, or expected doses.
    pub propensity: Array2<f64>,
    /// The blip's values, with a row for each part.
    pub blip: Array2<f64>,
    pub pseudo_outcome: Array1<f64>,
}

/// The estimates with the consistent pseudo-outcome, for comparison when the published one was asked for.
#[derive(Clone, Debug)]
pub struct PseudoOutcomeCheck {
    pub coefficients: Array1<f64>,
    /// The number of patients whose recommendation differs at some stage.
    pub changed: usize,
}

#[derive(Clone, Debug)]
pub struct Estimate {
    pub stages: Vec<StageEstimate>,
    /// The censoring model of each follow-up interval.
    pub censoring: Vec<ModelReport>,
    /// The inverse probability of censoring weights, with a column for each patient. There is a row for
    /// each stage's outcome equations, and then any rows for the later stages' reductions.
    pub censoring_weight: Option<Array2<f64>>,
    /// The sandwich covariance of the stages' coefficients.
    pub covariance: Option<Array2<f64>>,
    pub check: Option<PseudoOutcomeCheck>,
    /// For a shared blip: a row of coefficients for each iteration of the cycle that ended the iterations.
    /// There is one row if they converged.
    pub cycle: Option<Array2<f64>>,
    pub feedback: Option<Feedback>,
}

/// Fits the full data. With `inference`, it also computes the sandwich variance and any
/// [`PseudoOutcomeCheck`].
pub fn fit(problem: &Problem, inference: bool) -> Result<Estimate, Error> {
    guarded(|| estimate(problem, inference))
}

fn estimate(problem: &Problem, inference: bool) -> Result<Estimate, Error> {
    let mut fit = Recursion::solved_for(problem, false)?;
    let shared = problem.visits.is_some();
    // This frees the used buffers for the sandwich. The new ones take no memory until they are written.
    fit.scratch = Scratch::new(problem.longest_buffer());
    let mut covariance = (inference && !shared).then(|| coefficient_covariance(problem, &fit));
    let stages = (0..problem.stages.len()).map(|j| stage_estimate(problem, &fit, j)).collect();
    let observation = problem.observation.as_ref().zip(fit.weights.observation.as_ref());
    let censoring = observation.map_or(Vec::new(), |(model, fit)| fit.reports(model));
    let censoring_weight = observation.map(|(_, fit)| by_patient(&problem.patients, &fit.weights));
    let cycle = fit.shared.as_ref().and_then(|own| own.cycle.clone()).map(|mut rounds| {
        rounds.iter_mut().for_each(|own| problem.stages[0].reported().restore(own));
        Array2::from_shape_fn((rounds.len(), problem.coefficients()), |(i, k)| rounds[i][k])
    });
    let feedback = (inference && shared).then(|| {
        let (own, feedback) = shared_covariance(problem, &mut fit);
        covariance = Some(own);
        feedback
    });
    let checked = inference && problem.stages.len() > 1 && Plan::of(problem).published;
    let check = checked.then(|| check_pseudo_outcome(problem, &mut fit));
    Ok(Estimate { stages, censoring, censoring_weight, covariance, check, cycle, feedback })
}

pub(super) fn by_patient(patients: &Patients, by_cell: &Array2<f64>) -> Array2<f64> {
    check_interrupt();
    let mut values = matrix(by_cell.nrows(), patients.cell.len());
    for k in 0..by_cell.nrows() {
        in_blocks(values.line_mut(k), |first, out| spread(&patients.cell[first..], by_cell.line(k), out));
    }
    values
}

fn treatment_free_report(stage: &Stage, fit: &StageFit<f64>) -> ModelReport {
    let basis = &stage.model.treatment_free;
    ModelReport {
        uninformed: fit.outcome.dropped_in(0..basis.rank()).into_iter().map(|k| basis.column(k)).collect(),
        scale: fit.outcome.aft.as_ref().map(|aft| aft.scale()),
        ..ModelReport::new(basis, &stage.model.outcome.restored(&fit.full.parameters))
    }
}

fn pseudo_outcome(problem: &Problem, fit: &Recursion<f64>, j: usize) -> Array1<f64> {
    let Patients { outcome, cell, centre, .. } = &*problem.patients;
    let mut values: Vec<f64> = zeros(outcome.len());
    update(&mut values, |patient, _| outcome[patient]);
    for (k, step) in fit.steps.iter().enumerate().skip(j).rev() {
        if let (Some(model), Some(own)) = (&problem.observation, &fit.weights.observation) {
            own.augment_patients(model, k, cell, &mut values);
        }
        if k > j {
            let (carry, regret) = (&step.carry[..], &step.regret[..]);
            update(&mut values, |i, y| {
                y * carry.get(cell[i] as usize).unwrap_or(&1.0) + regret[cell[i] as usize]
            });
        }
    }
    fit.shared.iter().for_each(|own| add(&mut values, &own.later));
    if *centre != 0.0 {
        update(&mut values, |_, y| y + centre);
    }
    values.into()
}

fn stage_estimate(problem: &Problem, recursion: &Recursion<f64>, j: usize) -> StageEstimate {
    let (stage, fit) = (&problem.stages[j], &recursion.steps[j].fit);
    let (mut coefficients, mut full) = (fit.reported().coefficients.clone(), fit.full.coefficients.clone());
    stage.reported().restore(&mut coefficients);
    stage.model.outcome.parts.restore(&mut full);
    let treatment = stage.model.treatment.report(&fit.treatment);
    let tailored = stage.tailoring.as_ref().zip(fit.partial.as_ref());
    StageEstimate {
        coefficients: coefficients.into(),
        full_coefficients: full.into(),
        rule: fit.reported().rule.clone().into(),
        treatment_free: treatment_free_report(stage, fit),
        treatment: treatment.model,
        partial_treatment: tailored.and_then(|(own, fit)| own.reduction.report(&fit.reduction)),
        propensity: if problem.cells == problem.patients.cell.len() {
            treatment.fitted
        } else {
            by_patient(&problem.patients, &treatment.fitted)
        },
        blip: by_patient(&problem.patients, &fit.reported().values),
        pseudo_outcome: pseudo_outcome(problem, recursion, j),
    }
}

/// Leaves `fit` solved with the consistent pseudo-outcome.
fn check_pseudo_outcome(problem: &Problem, fit: &mut Recursion<f64>) -> PseudoOutcomeCheck {
    let before = fit.decisions();
    fit.solve(problem, Plan { published: false, ..Plan::of(problem) });
    let mut coefficients = vec![0.0; problem.coefficients()];
    fit.write_coefficients(problem, &mut coefficients);
    let mut differs: Vec<bool> = zeros(problem.cells);
    for (step, old) in fit.steps.iter().zip(before.iter().flatten()) {
        differs
            .iter_mut()
            .zip(step.decision.iter().zip(old))
            .for_each(|(differs, (new, old))| *differs |= new != old);
    }
    let changed = problem.patients.cell.iter().filter(|&&cell| differs[cell as usize]).count();
    PseudoOutcomeCheck { coefficients: coefficients.into(), changed }
}
