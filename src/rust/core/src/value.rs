//! Cross-fitted scores whose mean is the value of a treatment policy.
//!
//! In each fold the rule, and the blips under that rule, come from the other
//! patients. Their plug-in value is optimistic, since the rule follows the same
//! noise as the blips that score it. A held-out patient's score is that value
//! plus the patient's own influence on it, and the mean of those influences
//! takes the noise back out.
//!
//! The influence uses the full data's weights and matrices. With the training
//! fold's, which fit the held-out covariates less well, it would take out too much.

use crate::error::{require, Error};
use crate::estimate::{decisions, refit, solved};
use crate::influence::{Influence, Seed};
use crate::input::is_index;
use crate::memory::{guarded, zeros};
use crate::problem::Problem;
use crate::recursion::{Plan, Recursion};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// The rule that the problem estimates.
    Estimated,
    FullyAdaptive,
    Everyone,
    NoOne,
    Observed,
}

pub struct Scores {
    /// One for each patient.
    pub scores: Vec<f64>,
    /// The plug-in value of the rule learnt from everyone, if some patient's
    /// own fold has a rule that treats them otherwise.
    pub unstable_value: Option<f64>,
    /// The value that the rule would lose, by its own blips, to noise as large
    /// as its estimate's. A fold's blips are moved away from everyone's until
    /// they differ by that much.
    pub fragility: f64,
}

/// The scores of each policy. `fold` counts from zero.
pub fn value_scores(problem: &Problem, fold: &[f64], policies: &[Policy]) -> Result<Vec<Scores>, Error> {
    let n = problem.patients.cell.len();
    require(fold.len() == n && is_index(fold, n), "the folds do not match the patients")?;
    guarded(|| cross_fit(problem, fold, policies))
}

fn cross_fit(problem: &Problem, fold: &[f64], policies: &[Policy]) -> Result<Vec<Scores>, Error> {
    let (n, centre) = (fold.len(), problem.patients.centre);
    let mut scores: Vec<_> =
        policies.iter().map(|_| Scores { scores: zeros(n), unstable_value: None, fragility: 0.0 }).collect();
    let (mut fit, mut everyone) = (Recursion::new(problem), solved(problem)?);
    let weight: f64 = everyone.cases.iter().sum();
    let plug_in = policies.iter().map(|&policy| {
        let treatments = treatments(problem, &mut everyone, policy);
        let blips = followed_blips(&everyone, policy);
        everyone.solve(problem, Plan::Given(&treatments));
        (evaluate(problem, &everyone, Plan::Given(&treatments)).0 + centre, treatments, blips)
    });
    let plug_in: Vec<_> = plug_in.collect();
    let folds = 1.0 + fold.iter().copied().fold(0.0, f64::max);
    for held_out in (0..folds as u32).map(f64::from) {
        refit(problem, &mut fit, |patient| f64::from(fold[patient] != held_out))?;
        for ((&policy, scores), (full_value, full, blips)) in policies.iter().zip(&mut scores).zip(&plug_in) {
            let treatments = treatments(problem, &mut fit, policy);
            for (own, all) in followed_blips(&fit, policy).iter().zip(blips) {
                for ((own, &all), cases) in own.iter().zip(all).zip(&everyone.cases) {
                    let flipped = all * (all + (folds - 1.0).sqrt() * (own - all)) < 0.0;
                    scores.fragility += f64::from(flipped) * all.abs() * cases / weight / folds;
                }
            }
            let plan = Plan::Given(&treatments);
            fit.solve(problem, plan);
            adopt_blips(problem, &mut everyone, &fit, plan);
            let (value, influence) = evaluate(problem, &everyone, plan);
            for patient in (0..n).filter(|&patient| fold[patient] == held_out) {
                scores.scores[patient] = centre + value + weight * influence.of_patient(problem, patient);
                let cell = problem.patients.cell[patient] as usize;
                if treatments.iter().zip(full).any(|(own, full)| own[cell] != full[cell]) {
                    scores.unstable_value = Some(*full_value);
                }
            }
        }
    }
    Ok(scores)
}

fn treatments(problem: &Problem, fit: &mut Recursion<f64>, policy: Policy) -> Vec<Vec<f64>> {
    let constant = |treatment| vec![vec![treatment; problem.cells]; problem.stages.len()];
    let plan = match policy {
        Policy::Estimated => Plan::of(problem),
        Policy::FullyAdaptive => Plan::Full,
        Policy::Everyone => return constant(1.0),
        Policy::NoOne => return constant(0.0),
        Policy::Observed => return problem.stages.iter().map(|stage| stage.treatment.clone()).collect(),
    };
    fit.solve(problem, plan);
    decisions(problem, fit, plan)
}

/// Each stage's blips, if the policy that was just solved follows any.
fn followed_blips(fit: &Recursion<f64>, policy: Policy) -> Vec<Vec<f64>> {
    let blips = fit.steps.iter().filter_map(|step| match policy {
        Policy::Estimated => Some(step.fit.reported()),
        Policy::FullyAdaptive => Some(&step.fit.full),
        _ => None,
    });
    blips.map(|blip| blip.values.clone()).collect()
}

/// Gives `fit` the outcome models of `learnt`, and the pseudo-outcomes that follow.
fn adopt_blips(problem: &Problem, fit: &mut Recursion<f64>, learnt: &Recursion<f64>, plan: Plan) {
    for (j, learnt) in learnt.steps.iter().enumerate().rev() {
        let (earlier, rest) = fit.steps.split_at_mut(j);
        let step = &mut rest[0];
        step.fit.full.coefficients.clone_from(&learnt.fit.full.coefficients);
        step.fit.full.values.clone_from(&learnt.fit.full.values);
        if let (Some(own), Some(learnt)) = (&mut step.fit.outcome.aft, &learnt.fit.outcome.aft) {
            own.parameters.clone_from(&learnt.parameters);
        }
        if let Some(previous) = earlier.last_mut() {
            step.pass_back(problem, plan, j, &fit.cases, &mut previous.sums);
        }
    }
}

/// The mean of the outcome plus every stage's gain, and the influence on it.
fn evaluate(problem: &Problem, fit: &Recursion<f64>, plan: Plan) -> (f64, Influence) {
    let (first, outcome, observed) = (&fit.steps[0], &problem.stages[0].outcome, fit.observed());
    let weight: f64 = observed.iter().sum();
    let mean = |value: &dyn Fn(usize) -> f64| (0..problem.cells).map(value).sum::<f64>() / weight;
    let mut value = mean(&|cell| first.sums[cell] + observed[cell] * first.gain(problem, plan, 0, cell));
    let mut influence = Influence::default();
    influence.reset(problem.cells);
    influence.sums.fill(1.0 / weight);
    let mut seed = Seed::default();

    // An AFT model has no outcome for the censored, so its own mean stands in.
    let aft = outcome.aft.as_ref().zip(first.fit.outcome.aft.as_ref());
    if let Some((model, aft)) = aft {
        let shift = model.distribution.mean();
        let expected = |cell| outcome.design.at(cell, 0, &first.fit.full.coefficients) + shift * aft.scale();
        value += mean(&|cell| observed[cell] * expected(cell) - first.sums[cell]);
        influence.observed = (0..problem.cells).map(|cell| expected(cell) / weight).collect();
        seed.outcome = outcome.design.moments_of(outcome.size(), |cell| observed[cell] / weight);
        seed.outcome.push(shift);
    }
    influence.observed.iter_mut().for_each(|d| *d -= value / weight);
    influence.pull_back(problem, fit, plan, 0, seed);
    if aft.is_some() {
        influence.sums.fill(0.0);
    }
    (value, influence)
}
