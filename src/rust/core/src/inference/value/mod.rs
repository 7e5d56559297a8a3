//! Cross-fitted scores whose mean is the value of a treatment policy: the mean outcome if everyone
//! followed it.
//!
//! In each fold the rule, and the blips under that rule, are estimated from the other patients.
//! Their plug-in value is optimistic, since the rule follows the same noise as the blips that
//! evaluate it. A held-out patient's score is that value plus the patient's own influence on it,
//! and the mean of those influences removes the bias, as in a one-step estimator.
//!
//! The influence uses the full data's weights and matrices. With the training fold's, which fit the
//! held-out covariates less well, it would overcorrect.

mod fold;
mod plug_in;
mod policy;

use ndarray::Array1;

use self::fold::{CrossFit, Workspace};
use self::plug_in::plug_in_value;
use self::policy::estimate_policy;
pub use self::policy::Policy;
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::host::share_among;
use crate::arithmetic::memory::{collected, guarded, zeros};
use crate::data::validate::is_index;
use crate::models::treatments::Kind;
use crate::recursion::forward::Recursion;
use crate::recursion::problem::Problem;

/// The number of folds that fill the lanes.
const MAX_BATCH: usize = 8;

pub struct Scores {
    /// The score of each patient.
    pub scores: Array1<f64>,
    /// The weight that each patient's outcome has in the value.
    pub outcome_weights: Array1<f64>,
    /// The plug-in value of the rule estimated from the full data. It is given only if some patient's
    /// cross-fitted rule recommends another treatment than that rule does.
    pub unstable_value: Option<f64>,
    /// The value that the rule would lose, according to its own blips, if they were perturbed by their
    /// sampling error. The perturbation is the difference between a fold's blips and the full data's,
    /// scaled up to the size of that error.
    pub fragility: f64,
    /// If asked for, the policy's treatments in the form that [`Policy::Folded`] takes.
    pub treatments: Vec<Vec<Vec<f64>>>,
}

/// The scores of each policy. With `treatments`, an estimated policy's treatments are returned too. `fold`
/// counts from zero. `starts` has each stage's fitted coefficients of the treatment model, or none; they only
/// save time.
pub fn value_scores(
    problem: &Problem,
    fold: &[f64],
    policies: &[Policy],
    treatments: bool,
    starts: &[&[f64]],
) -> Result<Vec<Scores>, Error> {
    let n = problem.patients.cell.len();
    require(fold.len() == n && is_index(fold, n), "the folds do not match the patients")?;
    let given = |own: &Vec<Vec<f64>>| {
        own.len() == problem.stages.len() && own.iter().all(|x| [1, n].contains(&x.len()))
    };
    let fits = |policy: &Policy| match policy {
        Policy::Given(own) => given(own),
        Policy::Folded(own) => !own.is_empty() && is_index(fold, own.len() - 1) && own.iter().all(given),
        Policy::Alternative(index) => *index < problem.alternatives.len(),
        _ => true,
    };
    require(policies.iter().all(fits), "a policy does not match the stages")?;
    guarded(|| cross_fit(problem, solved_from(problem, starts)?, fold, policies, treatments))
}

/// The full data's fit, in which each wide treatment model begins at its stage's entry of `starts`.
fn solved_from(problem: &Problem, starts: &[&[f64]]) -> Result<Recursion<f64>, Error> {
    let mut fit = Recursion::new(problem, false);
    for ((stage, step), start) in problem.stages.iter().zip(&mut fit.steps).zip(starts) {
        if let Some(model) = stage.model.treatment.wide(&step.fit.treatment) {
            step.fit.treatment = model.starting_at(start);
        }
    }
    fit.refit(problem, |_| 1.0, None)?;
    Ok(fit)
}

fn cross_fit(
    problem: &Problem,
    mut everyone: Recursion<f64>,
    fold: &[f64],
    policies: &[Policy],
    treatments: bool,
) -> Result<Vec<Scores>, Error> {
    let (mut full, mut full_values) = (Vec::new(), Vec::new());
    for policy in policies {
        let estimated = estimate_policy(problem, &mut everyone, policy, None)?;
        everyone.solve(problem, estimated.plan(policy));
        full_values.push(plug_in_value(problem, &mut everyone) + problem.patients.centre);
        full.push(estimated);
    }
    let folds = 1 + fold.iter().copied().fold(0.0, f64::max) as usize;
    let patients_weight =
        everyone.weights.cases.iter().enumerate().map(|(cell, x)| x * problem.first(cell)).sum();
    let cross_fit = CrossFit { problem, fold, folds, policies, full: &full, patients_weight, treatments };
    let mut workspaces = Workspace::several(problem, everyone, problem.workspaces(folds));
    // This aims at the same number of batches for each thread. The batches change no result.
    let batch = folds.div_ceil(folds.div_ceil(MAX_BATCH).next_multiple_of(workspaces.len()));
    let mut by_fold = collected((0..folds).map(|_| Ok(Vec::new())));
    share_among(&mut workspaces, by_fold.chunks_mut(batch).enumerate(), |space, (index, out)| {
        cross_fit.score_all(space, index * batch, out);
    });
    drop(workspaces);

    let blank = |_| Scores {
        scores: zeros(fold.len()).into(),
        outcome_weights: zeros(fold.len()).into(),
        unstable_value: None,
        fragility: 0.0,
        treatments: Vec::new(),
    };
    let mut scores: Vec<_> = policies.iter().map(blank).collect();
    for (fold, scored) in by_fold.into_iter().enumerate() {
        let patients = cross_fit.held_out(fold);
        for ((all, own), &full_value) in scores.iter_mut().zip(scored?).zip(&full_values) {
            for (i, &patient) in patients.iter().enumerate() {
                (all.scores[patient], all.outcome_weights[patient]) = (own.scores[i], own.outcome_weights[i]);
            }
            all.unstable_value = all.unstable_value.or(own.unstable.then_some(full_value));
            all.fragility += own.fragility;
            all.treatments.extend(own.treatments);
        }
    }
    for (scores, full) in scores.iter_mut().zip(&full).filter(|(own, _)| !own.treatments.is_empty()) {
        scores.treatments.push(full.treatments(problem));
    }
    Ok(scores)
}
