//! The point estimate, with what a user is told about it.

use crate::basis::Basis;
use crate::error::{Error, Model};
use crate::input::PseudoOutcome;
use crate::lanes::Lanes;
use crate::memory::{collected, guarded};
use crate::models::censoring::CensoringModel;
use crate::models::logistic::{Logistic, LogisticFit};
use crate::models::outcome::{Outcome, OutcomeFit};
use crate::models::survival::SurvivalFit;
use crate::models::treatment::{flip_if_untreated, Propensity};
use crate::problem::{Problem, Reduction, Stage};
use crate::recursion::{Plan, Recursion};
use crate::sandwich::coefficient_covariance;
use crate::stage::StageFit;

/// A nuisance model's fit.
#[derive(Clone, Debug)]
pub struct ModelReport {
    /// One for each design column; zero for a dropped one.
    pub coefficients: Vec<f64>,
    /// Columns that are collinear with earlier ones.
    pub collinear: Vec<usize>,
    /// Those of them that are only nearly so.
    pub nearly_collinear: Vec<usize>,
    /// Other columns about which the weighted rows say nothing.
    pub uninformed: Vec<usize>,
    pub converged: bool,
    /// Of a survival model.
    pub scale: Option<f64>,
}

/// Vectors named in the singular have a value for each patient.
#[derive(Clone, Debug)]
pub struct StageEstimate {
    pub coefficients: Vec<f64>,
    pub full_coefficients: Vec<f64>,
    /// Each group's sum and then weight, or a marginal rule's coefficients.
    pub rule: Vec<f64>,
    pub treatment_free: ModelReport,
    pub treatment: Option<ModelReport>,
    pub partial_treatment: Option<ModelReport>,
    pub propensity: Vec<f64>,
    pub blip: Vec<f64>,
    pub pseudo_outcome: Vec<f64>,
}

/// What the consistent pseudo-outcome gives where the published one was asked for.
#[derive(Clone, Debug)]
pub struct PseudoOutcomeCheck {
    pub coefficients: Vec<f64>,
    /// The patients whose recommendation differs at some stage.
    pub changed: usize,
}

#[derive(Clone, Debug)]
pub struct Estimate {
    pub stages: Vec<StageEstimate>,
    pub censoring: Option<ModelReport>,
    pub censoring_weight: Option<Vec<f64>>,
    /// The sandwich covariance of the stages' coefficients.
    pub covariance: Option<Vec<f64>>,
    pub check: Option<PseudoOutcomeCheck>,
}

/// Fits the full data; with `inference`, also the sandwich and the check.
pub fn fit(problem: &Problem, inference: bool) -> Result<Estimate, Error> {
    guarded(|| estimate(problem, inference))
}

fn estimate(problem: &Problem, inference: bool) -> Result<Estimate, Error> {
    let mut fit = solved(problem)?;
    let covariance = inference.then(|| coefficient_covariance(problem, &fit));
    let stages = (0..problem.stages.len()).map(|j| stage_estimate(problem, &fit, j)).collect();
    let censoring =
        problem.censoring.as_ref().zip(fit.censoring.as_ref()).and_then(|(censoring, fit)| match &censoring
            .model
        {
            CensoringModel::Indicator(model) => fit.indicator.as_ref().map(|fit| logistic_report(model, fit)),
            CensoringModel::Time(linear, _) => {
                fit.time.as_ref().map(|fit| survival_report(&linear.basis, fit))
            }
        });
    let censoring_weight = fit.censoring.as_ref().map(|fit| by_patient(problem, |cell| fit.weight[cell]));
    let checked = inference && problem.stages.len() > 1 && Plan::of(problem).is_published();
    let check = checked.then(|| check_pseudo_outcome(problem, &mut fit));
    Ok(Estimate { stages, censoring, censoring_weight, covariance, check })
}

/// The recursion on the full data.
pub(crate) fn solved(problem: &Problem) -> Result<Recursion<f64>, Error> {
    let mut fit = Recursion::new(problem);
    refit(problem, &mut fit, |_| 1.0)?;
    Ok(fit)
}

/// Runs the recursion from scratch, and says why if it fails.
pub(crate) fn refit(
    problem: &Problem,
    fit: &mut Recursion<f64>,
    times: impl Fn(usize) -> f64,
) -> Result<(), Error> {
    fit.weigh(problem, times);
    if !fit.prepare(problem, None).any() {
        diagnose(problem, fit)?;
    }
    fit.solve(problem, Plan::of(problem));
    let finite = fit.steps.iter().all(|step| step.fit.reported().coefficients.iter().all(|x| x.is_finite()));
    finite.then_some(()).ok_or(Error::Overflow)
}

/// A logistic model that has not converged is reported, not refused.
fn diagnose(problem: &Problem, fit: &Recursion<f64>) -> Result<(), Error> {
    if fit.censoring.as_ref().is_some_and(|fit| fit.time.is_some() && !fit.converged.any()) {
        return Err(Error::NotConverged { model: Model::Censoring });
    }
    for (j, (stage, step)) in problem.stages.iter().zip(&fit.steps).enumerate().rev() {
        let separated = step.fit.propensity.logistic().is_some_and(LogisticFit::separated);
        let check = |model, outcome: &Outcome, fit: &OutcomeFit<f64>| match fit.dropped_in(outcome.blip()) {
            columns if !columns.is_empty() => Err(Error::NoContrast { stage: j, model, columns, separated }),
            _ if fit.aft.as_ref().is_some_and(|aft| !aft.converged.any()) => {
                Err(Error::NotConverged { model: Model::Outcome })
            }
            _ => Ok(()),
        };
        check(Model::Blip, &stage.outcome, &step.fit.outcome)?;
        if let (Some(Reduction::Iptw { outcome, .. }), Some(iptw)) = (stage.reduction(), step.fit.iptw()) {
            check(Model::Tailor, outcome, &iptw.outcome)?;
        } else if let Some(partial) = &step.fit.partial {
            let columns = partial.projection.system.dropped_in(0..stage.reported().basis.rank());
            if !columns.is_empty() {
                return Err(Error::Collinear { stage: j, model: Model::Tailor, columns });
            }
        }
    }
    Ok(())
}

fn by_patient(problem: &Problem, value: impl Fn(usize) -> f64) -> Vec<f64> {
    collected(problem.patients.cell.iter().map(|&cell| value(cell as usize)))
}

fn report(basis: &Basis, coefficients: &[f64]) -> ModelReport {
    ModelReport {
        coefficients: basis.design_coefficients(coefficients),
        collinear: basis.collinear(),
        nearly_collinear: basis.nearly_collinear.clone(),
        uninformed: Vec::new(),
        converged: true,
        scale: None,
    }
}

fn logistic_report(model: &Logistic, fit: &LogisticFit<f64>) -> ModelReport {
    ModelReport { converged: fit.converged.any(), ..report(&model.linear.basis, &fit.coefficients) }
}

fn survival_report(basis: &Basis, fit: &SurvivalFit<f64>) -> ModelReport {
    let mut coefficients = vec![0.0; basis.rank()];
    fit.coefficients(&mut coefficients);
    ModelReport { scale: Some(fit.scale()), ..report(basis, &coefficients) }
}

fn treatment_free_report(stage: &Stage, fit: &StageFit<f64>) -> ModelReport {
    let basis = &stage.treatment_free;
    ModelReport {
        uninformed: fit.outcome.dropped_in(0..basis.rank()).into_iter().map(|k| basis.column(k)).collect(),
        scale: fit.outcome.aft.as_ref().map(SurvivalFit::scale),
        ..report(basis, &fit.full.coefficients)
    }
}

fn stage_estimate(problem: &Problem, recursion: &Recursion<f64>, j: usize) -> StageEstimate {
    let (stage, step) = (&problem.stages[j], &recursion.steps[j]);
    let fit = &step.fit;
    let mut coefficients = vec![0.0; stage.reported().basis.rank()];
    fit.write_coefficients(stage, &mut coefficients);

    let later = j + 1..problem.stages.len();
    let gain =
        |cell| later.clone().map(|k| recursion.steps[k].gain(problem, Plan::of(problem), k, cell)).sum();
    let mut pseudo_outcome = by_patient(problem, gain);
    pseudo_outcome
        .iter_mut()
        .zip(&problem.patients.outcome)
        .for_each(|(gain, y)| *gain += y + problem.patients.centre);

    StageEstimate {
        coefficients,
        full_coefficients: stage.blip.basis.design_coefficients(&fit.full.coefficients[stage.outcome.blip()]),
        rule: fit.partial.as_ref().map_or(Vec::new(), |partial| partial.rule.clone()),
        treatment_free: treatment_free_report(stage, fit),
        treatment: match (&stage.propensity, fit.propensity.logistic()) {
            (Propensity::Fitted(model), Some(fit)) => Some(logistic_report(model, fit)),
            _ => None,
        },
        partial_treatment: match (stage.reduction(), fit.iptw()) {
            (Some(Reduction::Iptw { propensity, .. }), Some(fit)) => {
                Some(logistic_report(propensity, &fit.propensity))
            }
            _ => None,
        },
        propensity: by_patient(problem, |cell| {
            flip_if_untreated(stage.treatment[cell], fit.propensity.received()[cell])
        }),
        blip: by_patient(problem, |cell| fit.reported().values[cell]),
        pseudo_outcome,
    }
}

/// The treatment that a solved plan gives each cell, by stage.
pub(crate) fn decisions(problem: &Problem, fit: &Recursion<f64>, plan: Plan) -> Vec<Vec<f64>> {
    let steps = fit.steps.iter().enumerate();
    steps
        .map(|(j, step)| collected((0..problem.cells).map(|cell| step.decision(problem, plan, j, cell))))
        .collect()
}

/// Leaves `fit` solved with the consistent pseudo-outcome.
fn check_pseudo_outcome(problem: &Problem, fit: &mut Recursion<f64>) -> PseudoOutcomeCheck {
    let before = decisions(problem, fit, Plan::of(problem));
    let plan = Plan::Partial(PseudoOutcome::Consistent);
    fit.solve(problem, plan);
    let mut coefficients = vec![0.0; problem.coefficients()];
    fit.write_coefficients(problem, &mut coefficients);
    let differs = |cell: usize| {
        fit.steps.iter().enumerate().any(|(j, step)| step.decision(problem, plan, j, cell) != before[j][cell])
    };
    let changed = problem.patients.cell.iter().filter(|&&cell| differs(cell as usize)).count();
    PseudoOutcomeCheck { coefficients, changed }
}
