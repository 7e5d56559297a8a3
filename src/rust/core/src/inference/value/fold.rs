//! The scores of one fold's held-out patients.

use super::plug_in::{adopt_blips, differentiate, exchange_survival, plug_in_value};
use super::policy::{estimate_policy, EstimatedPolicy, Policy};
use crate::arithmetic::arrays::add;
use crate::arithmetic::error::Error;
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::memory::{collected, copied, filled};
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
    /// The total case weight, in which a patient with several visits counts once.
    pub patients_weight: f64,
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
        // `clone` ends the process if memory runs out. So first allocate as much where failure is an error.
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

    /// Writes each policy's scores in the folds from `first`. Their wide treatment models are fitted together.
    pub fn score_all(&self, space: &mut Workspace, first: usize, out: &mut [Result<Vec<FoldScores>, Error>]) {
        let Problem { stages, patients, cells, .. } = self.problem;
        let training_weights = |fold: usize| {
            let mut cases = filled(0.0, *cells);
            for (patient, &cell) in patients.cell.iter().enumerate() {
                cases[cell as usize] += self.trains(patient, fold) * patients.weight(patient);
            }
            cases
        };
        let (mut cases, mut refits) = (None, Vec::new());
        for (j, (stage, step)) in stages.iter().zip(&space.everyone.steps).enumerate() {
            if let Some(model) = stage.model.treatment.wide(&step.fit.treatment) {
                let cases: &Vec<_> =
                    cases.get_or_insert_with(|| (first..first + out.len()).map(training_weights).collect());
                refits.push((j, model.refits(cases).into_iter()));
            }
        }
        for (fold, out) in (first..).zip(out) {
            for (j, refits) in &mut refits {
                space.training.steps[*j].fit.treatment = refits.next().expect("each fold has a refit");
            }
            *out = self.score(space, fold);
        }
    }

    /// 1 if a patient is in the training data of a fold, and otherwise 0.
    fn trains(&self, patient: usize, fold: usize) -> f64 {
        f64::from(self.fold[patient] != fold as f64)
    }

    fn score(&self, space: &mut Workspace, fold: usize) -> Result<Vec<FoldScores>, Error> {
        let (problem, patients, folds) = (self.problem, self.held_out(fold), self.folds as f64);
        space.training.refit(problem, |patient| self.trains(patient, fold), Some(&space.everyone))?;
        let cells = collected(patients.iter().map(|&patient| problem.patients.cell[patient]));
        let (mut estimates, mut steps, mut scored) = (Vec::<EstimatedPolicy>::new(), Vec::new(), Vec::new());
        // Many rules give the same treatments, and so share a one-step estimate.
        let mut step_of: Vec<usize> = Vec::new();
        for (policy, full) in self.policies.iter().zip(self.full) {
            check_interrupt();
            let own = estimate_policy(problem, &mut space.training, policy, Some(fold))?;
            let loss = loss_to_noise(problem, &mut space.everyone, &own, full, (folds - 1.0).sqrt());
            let plan = own.plan(policy);
            let twin =
                estimates.iter().zip(self.policies).position(|(other, policy)| other.plan(policy) == plan);
            step_of.push(twin.map_or(steps.len(), |twin| step_of[twin]));
            if twin.is_none() {
                steps.push(one_step(problem, space, plan, &patients));
            }
            scored.push(FoldScores {
                scores: Vec::new(),
                outcome_weights: Vec::new(),
                unstable: cells.iter().any(|&cell| own.differs(full, cell as usize)),
                fragility: loss / self.patients_weight / folds,
                treatments: (self.treatments && !own.blips.is_empty()).then(|| own.treatments(problem)),
            });
            estimates.push(EstimatedPolicy { blips: Vec::new(), ..own });
        }
        finish_postponed(problem, &space.everyone, &mut steps, &cells);
        let weight: f64 = space.everyone.weights.cases.iter().sum();
        for (own, step) in scored.iter_mut().zip(step_of.into_iter().map(|index| &steps[index])) {
            own.scores =
                collected(step.influences.iter().map(|x| problem.patients.centre + step.value + weight * x));
            own.outcome_weights = copied(&step.outcome_weights);
        }
        Ok(scored)
    }
}

/// A policy's plug-in value in a fold, with what each held-out patient adds to it.
struct OneStep {
    value: f64,
    influences: Vec<f64>,
    outcome_weights: Vec<f64>,
    /// What the influences still lack; see [`Influence::postponed`].
    postponed: Vec<Vec<f64>>,
}

fn one_step(problem: &Problem, space: &mut Workspace, plan: Plan, patients: &[usize]) -> OneStep {
    let Workspace { training, everyone, influence } = space;
    training.solve(problem, plan);
    exchange_survival(everyone, training);
    adopt_blips(problem, everyone, training, plan);
    let value = plug_in_value(problem, everyone);
    influence.postponed = Some(Vec::new());
    differentiate(problem, everyone, plan, value, influence);
    // This restores the full data's survival parameters, from which the next fold starts on any thread.
    exchange_survival(everyone, training);
    let data = &problem.patients;
    let outcome_weight =
        |&patient: &usize| data.weight(patient) * influence.d.sums[data.cell[patient] as usize];
    OneStep {
        value,
        influences: collected(patients.iter().map(|&patient| influence.of_patient(problem, patient))),
        outcome_weights: collected(patients.iter().map(outcome_weight)),
        postponed: influence.postponed.take().unwrap_or_default(),
    }
}

/// Adds the influence that the patients in `cells` have through the wide treatment models.
fn finish_postponed(problem: &Problem, fit: &Recursion<f64>, steps: &mut [OneStep], cells: &[u32]) {
    let stages = problem.stages.iter().zip(&fit.steps);
    let models = stages.filter_map(|(stage, step)| stage.model.treatment.wide(&step.fit.treatment));
    for (k, model) in models.enumerate() {
        let d_log_odds: Vec<_> = steps.iter().map(|step| &step.postponed[k][..]).collect();
        let d_cases = model.d_cases(&d_log_odds, cells);
        steps.iter_mut().zip(d_cases).for_each(|(step, d_cases)| add(&mut step.influences, &d_cases));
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
