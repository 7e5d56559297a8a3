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

use ndarray::{Array1, Array2};

use crate::arithmetic::arrays::Lines;
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::memory::{collected, copied, filled, guarded, zeros};
use crate::data::scratch::Scratch;
use crate::data::validate::is_index;
use crate::models::treatments::Kind;
use crate::recursion::forward::Recursion;
use crate::recursion::plan::{Decisions, Plan};
use crate::recursion::problem::Problem;
use crate::recursion::reverse::{Influence, Target};

#[derive(Clone, Debug, PartialEq)]
pub enum Policy {
    /// The rule that the problem estimates.
    Estimated,
    /// The rule of one of the problem's alternatives, with each treatment's threshold subtracted from the
    /// outcome.
    Alternative(usize),
    FullyAdaptive,
    /// For each stage, one treatment for everyone or one for each patient. The
    /// latter must be among the problem's distinct columns. Of two treatments, a fraction stands for
    /// treating with that probability.
    Given(Vec<Vec<f64>>),
    /// Treatments as in [`Self::Given`] for each fold, and last for the full data. They describe a rule
    /// that was cross-fitted on another outcome.
    Folded(Vec<Vec<Vec<f64>>>),
    Observed,
}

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

/// A policy, as estimated from the full data or from a training fold.
struct EstimatedPolicy {
    decisions: Decisions,
    /// Each stage's blips, if the policy follows any.
    blips: Vec<Array2<f64>>,
}

impl EstimatedPolicy {
    /// Each patient's recommended treatment, by stage.
    fn treatments(&self, problem: &Problem) -> Vec<Vec<f64>> {
        let by_patient =
            |own: &Vec<f64>| collected(problem.patients.cell.iter().map(|&cell| own[cell as usize]));
        self.decisions.iter().flatten().map(by_patient).collect()
    }

    fn plan(&self, policy: &Policy) -> Plan<'_> {
        Plan {
            given: &self.decisions,
            observed: *policy == Policy::Observed,
            charged: matches!(policy, Policy::Alternative(_)),
            ..Plan::FULL
        }
    }
}

/// The scores of each policy. With `treatments`, an estimated policy's treatments are returned too. `fold`
/// counts from zero.
pub fn value_scores(
    problem: &Problem,
    fold: &[f64],
    policies: &[Policy],
    treatments: bool,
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
    guarded(|| cross_fit(problem, fold, policies, treatments))
}

fn cross_fit(
    problem: &Problem,
    fold: &[f64],
    policies: &[Policy],
    treatments: bool,
) -> Result<Vec<Scores>, Error> {
    let (n, centre) = (fold.len(), problem.patients.centre);
    let blank = |_| Scores {
        scores: zeros(n).into(),
        outcome_weights: zeros(n).into(),
        unstable_value: None,
        fragility: 0.0,
        treatments: Vec::new(),
    };
    let mut scores: Vec<_> = policies.iter().map(blank).collect();
    let (mut fit, mut everyone) = (Recursion::new(problem, false), Recursion::solved(problem)?);
    let mut influence = Influence::repeated(problem, &everyone);
    let weight: f64 = everyone.weights.cases.iter().sum();
    let patients_weight: f64 =
        everyone.weights.cases.iter().enumerate().map(|(cell, x)| x * problem.first(cell)).sum();
    let mut plug_in = Vec::new();
    for policy in policies {
        let estimated = estimate_policy(problem, &mut everyone, policy, None)?;
        everyone.solve(problem, estimated.plan(policy));
        plug_in.push((plug_in_value(problem, &mut everyone) + centre, estimated));
    }
    let folds = 1.0 + fold.iter().copied().fold(0.0, f64::max);
    for held_out in (0..folds as u32).map(f64::from) {
        fit.refit(problem, |patient| f64::from(fold[patient] != held_out), Some(&everyone))?;
        let patients = collected((0..n).filter(|&patient| fold[patient] == held_out));
        let mut unseen = filled(true, problem.cells);
        let cells = patients.iter().map(|&patient| problem.patients.cell[patient]);
        influence.only = Some(collected(cells.filter(|&cell| std::mem::take(&mut unseen[cell as usize]))));
        let mut scored: Vec<EstimatedPolicy> = Vec::new();
        for (k, (policy, (full_value, full))) in policies.iter().zip(&plug_in).enumerate() {
            check_interrupt();
            let own = estimate_policy(problem, &mut fit, policy, Some(held_out as usize))?;
            if treatments && !own.blips.is_empty() {
                scores[k].treatments.push(own.treatments(problem));
            }
            scores[k].fragility += loss_to_noise(problem, &mut everyone, &own, full, (folds - 1.0).sqrt())
                / patients_weight
                / folds;
            let differs = |cell: usize| {
                own.decisions
                    .iter()
                    .flatten()
                    .zip(full.decisions.iter().flatten())
                    .any(|(own, full)| own[cell] != full[cell])
            };
            if patients.iter().any(|&patient| differs(problem.patients.cell[patient] as usize)) {
                scores[k].unstable_value = Some(*full_value);
            }
            // Many rules give the same treatments, and so have the same scores.
            let plan = own.plan(policy);
            if let Some(twin) =
                scored.iter().zip(policies).position(|(other, policy)| other.plan(policy) == plan)
            {
                for &patient in &patients {
                    scores[k].scores[patient] = scores[twin].scores[patient];
                    scores[k].outcome_weights[patient] = scores[twin].outcome_weights[patient];
                }
            } else {
                fit.solve(problem, plan);
                adopt_blips(problem, &mut everyone, &fit, plan);
                let value = plug_in_value(problem, &mut everyone);
                differentiate(problem, &everyone, plan, value, &mut influence);
                for &patient in &patients {
                    scores[k].scores[patient] =
                        centre + value + weight * influence.of_patient(problem, patient);
                    scores[k].outcome_weights[patient] = problem.patients.weight(patient)
                        * influence.d.sums[problem.patients.cell[patient] as usize];
                }
            }
            scored.push(EstimatedPolicy { blips: Vec::new(), ..own });
        }
    }
    for (scores, (_, full)) in scores.iter_mut().zip(&plug_in).filter(|(own, _)| !own.treatments.is_empty()) {
        scores.treatments.push(full.treatments(problem));
    }
    Ok(scores)
}

fn by_cell(problem: &Problem, treatments: &[f64]) -> Vec<f64> {
    let mut cells = filled(treatments[0], problem.cells);
    treatments
        .iter()
        .zip(&problem.patients.cell)
        .for_each(|(&treatment, &cell)| cells[cell as usize] = treatment);
    cells
}

fn estimate_policy(
    problem: &Problem,
    fit: &mut Recursion<f64>,
    policy: &Policy,
    fold: Option<usize>,
) -> Result<EstimatedPolicy, Error> {
    let given = |decisions| Ok(EstimatedPolicy { decisions, blips: Vec::new() });
    let plan = if *policy == Policy::FullyAdaptive { Plan::FULL } else { Plan::of(problem) };
    let read = |fit: &Recursion<f64>| EstimatedPolicy {
        decisions: fit.decisions(),
        blips: fit.steps.iter().map(|step| step.followed(plan).values.clone()).collect(),
    };
    let by_cells =
        |own: &[Vec<f64>]| own.iter().map(|treatments| Some(by_cell(problem, treatments))).collect();
    match policy {
        Policy::Given(own) => given(by_cells(own)),
        Policy::Folded(own) => given(by_cells(&own[fold.unwrap_or(own.len() - 1)])),
        Policy::Observed => {
            given(problem.stages.iter().map(|stage| Some(copied(&stage.model.received))).collect())
        }
        Policy::Alternative(index) => fit.retailored(&problem.alternatives[*index], read),
        Policy::Estimated | Policy::FullyAdaptive => {
            fit.solve(problem, plan);
            Ok(read(fit))
        }
    }
}

/// The total value that the policy `all` loses if its blips are moved by `times` their difference from
/// those of `own`.
fn loss_to_noise(
    problem: &Problem,
    fit: &mut Recursion<f64>,
    own: &EstimatedPolicy,
    all: &EstimatedPolicy,
    times: f64,
) -> f64 {
    let Scratch { rows: moved, spare_a: before, spare_b: after, .. } = &mut fit.scratch;
    let [moved, before, after] = [moved, before, after].map(|buffer| &mut buffer[..problem.cells]);
    let stages =
        problem.stages.iter().zip(all.decisions.iter().flatten()).zip(own.blips.iter().zip(&all.blips));
    let losses = stages.map(|((stage, decision), (own, all))| {
        let model = &stage.model;
        model.treatment.decide(&(all + (own - all) * times), &model.goal, moved);
        model.write_regret(decision, all, all, before);
        model.write_regret(moved, all, all, after);
        model.charge(decision, before);
        model.charge(moved, after);
        before
            .iter()
            .zip(&*after)
            .zip(&fit.weights.cases)
            .map(|((b, a), cases)| (b - a).abs() * cases)
            .sum::<f64>()
    });
    losses.sum()
}

/// Gives `fit` the outcome models of `training`, and the pseudo-outcomes that follow.
fn adopt_blips(problem: &Problem, fit: &mut Recursion<f64>, training: &Recursion<f64>, plan: Plan) {
    for (j, training) in training.steps.iter().enumerate().rev() {
        let (earlier, rest) = fit.steps.split_at_mut(j);
        let step = &mut rest[0];
        step.fit.full.clone_from(&training.fit.full);
        if let (Some(own), Some(training)) = (&mut step.fit.outcome.aft, &training.fit.outcome.aft) {
            own.parameters.clone_from(&training.parameters);
        }
        step.follow(&problem.stages[j], j, plan, fit.weights.at(j), &mut fit.scratch);
        if let Some((shared, at)) = fit.shared.as_mut().zip(fit.weights.stacked(problem)) {
            shared.factor(at, &step.decision, &mut fit.scratch);
            shared.pass_back(at, step, plan);
        }
        if let Some(previous) = earlier.last_mut() {
            step.pass_back(&fit.weights.cases, &mut previous.sums);
            fit.weights.augment(problem, j - 1, &mut previous.sums, &mut fit.scratch);
        }
    }
}

/// The mean of the outcome plus every stage's regret. Leaves each cell's weighted sum of that in
/// [`Scratch::rows`].
fn plug_in_value(problem: &Problem, fit: &mut Recursion<f64>) -> f64 {
    let (first, outcome, by) = (&fit.steps[0], &problem.stages[0].model.outcome, fit.weights.at(0));
    let Scratch { rows: sums, spare_a: buffer, .. } = &mut fit.scratch;
    let sums = &mut sums[..problem.cells];
    first.pass_back(by.cases, sums);
    // In an accelerated failure time model the censored have no outcome, so the model's fitted mean is used
    // for everyone.
    if let (Some(model), Some(aft)) = (&outcome.aft, &first.fit.outcome.aft) {
        let (fitted, shift) =
            (outcome.design.values(0, &first.fit.full.parameters, buffer), model.distribution.mean());
        for (cell, sum) in sums.iter_mut().enumerate() {
            *sum = by.cases[cell] * (fitted(cell) + shift * aft.scale() + first.regret[cell]);
        }
    }
    let total = |values: &[f64]| {
        values.iter().enumerate().map(|(cell, &x)| by.with_ipcw(cell, x * problem.first(cell))).sum::<f64>()
    };
    total(sums) / total(by.cases)
}

/// Computes each cell's influence on the value that [`plug_in_value`] has just returned.
fn differentiate(problem: &Problem, fit: &Recursion<f64>, plan: Plan, value: f64, influence: &mut Influence) {
    let (first, outcome, by) = (&fit.steps[0], &problem.stages[0].model.outcome, fit.weights.at(0));
    let weight: f64 =
        by.cases.iter().enumerate().map(|(cell, &x)| by.with_ipcw(cell, x * problem.first(cell))).sum();
    influence.reset();
    let (d, sums) = (&mut influence.d, &fit.scratch.rows);
    for cell in 0..problem.cells {
        d.sums[cell] = by.with_ipcw(cell, problem.first(cell) / weight);
        d.cases[cell] = -value * d.sums[cell];
    }
    for (cell, d_log_ipcw) in
        influence.log_ipcw.line_mut(0).iter_mut().enumerate().filter(|_| by.ipcw.is_some())
    {
        *d_log_ipcw = d.sums[cell] * (sums[cell] - value * by.cases[cell]);
    }
    let mut d_parameters = Vec::new();
    if let Some(model) = &outcome.aft {
        for (cell, d) in d.cases.iter_mut().enumerate() {
            *d += (sums[cell] / by.cases[cell] - first.regret[cell]) / weight;
        }
        d_parameters =
            outcome.design.moments_of(outcome.size(), &mut d.scratch.rows, |cell| by.cases[cell] / weight);
        d_parameters.push(model.distribution.mean());
    }
    influence.pull_back(problem, fit, plan, Target::PassedBack(&d_parameters));
    if outcome.aft.is_some() {
        influence.d.sums.fill(0.0);
    }
}
