//! The scores of one fold's held-out patients.

use super::plug_in::{adopt_blips, differentiate, exchange_survival, plug_in_value};
use super::policy::{estimate_policy, EstimatedPolicy, Policy};
use crate::arithmetic::error::Error;
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::memory::{collected, filled};
use crate::data::scratch::Scratch;
use crate::models::treatments::Kind;
use crate::recursion::forward::Recursion;
use crate::recursion::plan::Plan;
use crate::recursion::problem::Problem;
use crate::recursion::reverse::Influence;

/// What every fold reads.
pub struct CrossFit<'a> {
    pub problem: &'a Problem,
    /// Each patient's fold.
    pub fold: &'a [f64],
    pub folds: usize,
    pub policies: &'a [Policy],
    /// The policies as estimated from the full data.
    pub full: &'a [EstimatedPolicy],
    /// Whether the estimated policies' treatments are wanted.
    pub treatments: bool,
}

/// One policy in one fold. The fields are those of [`super::Scores`].
pub struct FoldScores {
    /// For the held-out patients, in order.
    pub scores: Vec<f64>,
    pub outcome_weights: Vec<f64>,
    pub unstable: bool,
    pub fragility: f64,
    pub treatments: Option<Vec<Vec<f64>>>,
}

/// The fits in which a thread scores its folds.
pub struct Workspace {
    training: Recursion<f64>,
    /// The full data's fit. Its blips are overwritten by each training fit's, but its weights and matrices stay.
    everyone: Recursion<f64>,
    influence: Influence,
}

impl Workspace {
    /// `count` workspaces for the full data's fit.
    pub fn several(problem: &Problem, everyone: Recursion<f64>, count: usize) -> Vec<Self> {
        // Room for the copies is asked for first, since that can fail without ending the process.
        drop(
            (1..count)
                .map(|_| (Recursion::<f64>::new(problem, false), Influence::new(problem)))
                .collect::<Vec<_>>(),
        );
        let influence = Influence::repeated(problem, &everyone);
        let new =
            |(everyone, influence)| Self { training: Recursion::new(problem, false), everyone, influence };
        std::iter::repeat_n((everyone, influence), count).map(new).collect()
    }
}

impl CrossFit<'_> {
    pub fn held_out(&self, fold: usize) -> Vec<usize> {
        (0..self.fold.len()).filter(|&patient| self.fold[patient] == fold as f64).collect()
    }

    /// The scores of each policy.
    pub fn score(&self, space: &mut Workspace, fold: usize) -> Result<Vec<FoldScores>, Error> {
        let (problem, patients) = (self.problem, self.held_out(fold));
        let trained = |patient: usize| f64::from(self.fold[patient] != fold as f64);
        space.training.refit(problem, trained, Some(&space.everyone))?;
        let cells = || patients.iter().map(|&patient| problem.patients.cell[patient]);
        let mut unseen = filled(true, problem.cells);
        space.influence.only =
            Some(collected(cells().filter(|&cell| std::mem::take(&mut unseen[cell as usize]))));
        let cases = space.everyone.weights.cases.iter().enumerate();
        let patients_weight: f64 = cases.map(|(cell, x)| x * problem.first(cell)).sum();
        let folds = self.folds as f64;

        let mut scored: Vec<(EstimatedPolicy, FoldScores)> = Vec::new();
        for (policy, full) in self.policies.iter().zip(self.full) {
            check_interrupt();
            let own = estimate_policy(problem, &mut space.training, policy, Some(fold))?;
            let loss = loss_to_noise(problem, &mut space.everyone, &own, full, (folds - 1.0).sqrt());
            // Many rules give the same treatments, and so have the same scores.
            let plan = own.plan(policy);
            let twin =
                scored.iter().zip(self.policies).find(|((other, _), policy)| other.plan(policy) == plan);
            let (scores, outcome_weights) = match twin {
                Some(((_, twin), _)) => (twin.scores.clone(), twin.outcome_weights.clone()),
                None => one_step(problem, space, plan, &patients),
            };
            let scores = FoldScores {
                scores,
                outcome_weights,
                unstable: cells().any(|cell| own.differs(full, cell as usize)),
                fragility: loss / patients_weight / folds,
                treatments: (self.treatments && !own.blips.is_empty()).then(|| own.treatments(problem)),
            };
            scored.push((EstimatedPolicy { blips: Vec::new(), ..own }, scores));
        }
        Ok(scored.into_iter().map(|(_, scores)| scores).collect())
    }
}

/// The scores and the outcome weights of the held-out `patients`, for the treatments of a `plan`.
fn one_step(
    problem: &Problem,
    space: &mut Workspace,
    plan: Plan,
    patients: &[usize],
) -> (Vec<f64>, Vec<f64>) {
    let Workspace { training, everyone, influence } = space;
    training.solve(problem, plan);
    exchange_survival(everyone, training);
    adopt_blips(problem, everyone, training, plan);
    let value = plug_in_value(problem, everyone);
    differentiate(problem, everyone, plan, value, influence);
    // The next fold starts from the full data's parameters, whichever thread scores it.
    exchange_survival(everyone, training);
    let (weight, data): (f64, _) = (everyone.weights.cases.iter().sum(), &problem.patients);
    let score = |&patient: &usize| data.centre + value + weight * influence.of_patient(problem, patient);
    let outcome_weight =
        |&patient: &usize| data.weight(patient) * influence.d.sums[data.cell[patient] as usize];
    (collected(patients.iter().map(score)), collected(patients.iter().map(outcome_weight)))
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
