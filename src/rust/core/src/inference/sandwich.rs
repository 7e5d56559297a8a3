//! The sandwich variance, from the empirical influence function of each patient or cluster.

use ndarray::{aview1, Array2};

use super::feedback::Feedback;
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::host::share_among;
use crate::arithmetic::memory::guarded;
use crate::models::reductions::Reduce;
use crate::recursion::forward::Recursion;
use crate::recursion::plan::Plan;
use crate::recursion::problem::Problem;
use crate::recursion::reverse::{Influence, Target};

fn covariance(problem: &Problem, fit: &Recursion<f64>, targets: &[Target]) -> Array2<f64> {
    let patients = &problem.patients;
    let mut influences: Array2<f64> = matrix(targets.len(), patients.units);
    let mut workspaces: Vec<_> =
        (0..problem.workspaces(targets.len())).map(|_| Influence::new(problem)).collect();
    share_among(
        &mut workspaces,
        targets.iter().zip(influences.outer_iter_mut()),
        |influence, (&target, units)| {
            influence.reset();
            influence.pull_back(problem, fit, Plan::of(problem), target);
            let units = units.into_slice().expect("a row is contiguous");
            units.fill(0.0);
            for patient in 0..patients.cell.len() {
                units[patients.unit(patient)] +=
                    patients.weight(patient) * influence.of_patient(problem, patient);
            }
        },
    );
    influences.dot(&influences.t())
}

/// The covariance of the reported coefficients of all stages.
pub(crate) fn coefficient_covariance(problem: &Problem, fit: &Recursion<f64>) -> Array2<f64> {
    let stages = problem.stages.iter().enumerate();
    let targets = stages.flat_map(|(j, own)| {
        (0..own.reported().size()).map(move |index| Target::Coefficient { stage: j, index })
    });
    covariance(problem, fit, &targets.collect::<Vec<_>>())
}

/// [`coefficient_covariance`] for a shared blip, with its [`Feedback`].
///
/// A partially adaptive rule is not optimal for each patient, so changing it changes their outcomes at
/// first order, and the estimates with them. That multiplies the errors by `(I - slopes)^-1`. The slopes
/// are central differences over two standard errors each way, since a decision is a step function. `fit` no
/// longer holds the estimate afterwards.
pub(crate) fn shared_covariance(problem: &Problem, fit: &mut Recursion<f64>) -> (Array2<f64>, Feedback) {
    let (stage, size) = (&problem.stages[0], problem.coefficients());
    let targets: Vec<_> = (0..size).map(Target::Coordinate).collect();
    let mut spread = covariance(problem, fit, &targets);
    let mut feedback: Array2<f64> = matrix(size, size);
    let decides = stage.tailoring.as_ref().is_none_or(|own| own.prescribed.is_none());
    if let Some((shared, at)) = fit.shared.as_mut().zip(fit.weights.stacked(problem)).filter(|_| decides) {
        let step = &mut fit.steps[0];
        let estimate = step.fit.reported().coefficients.clone();
        for k in (0..size).filter(|&k| spread[[k, k]] > 0.0) {
            for shift in [2.0, -2.0].map(|times| times * spread[[k, k]].sqrt()) {
                let mut rule = estimate.clone();
                rule[k] += shift;
                shared.respond(at, step, Plan::of(problem), &rule, &mut fit.scratch);
                feedback.column_mut(k).scaled_add(0.5 / shift, &aview1(&step.fit.reported().coefficients));
            }
        }
    }
    let mut basis = Array2::eye(size);
    (0..size).for_each(|k| stage.reported().restore(basis.line_mut(k)));
    let feedback = Feedback { slopes: feedback, basis };
    let system = feedback.factored();
    for _side in 0..2 {
        for mut line in spread.outer_iter_mut() {
            let mut own = line.to_vec();
            if let Some(system) = &system {
                system.solve(&mut own);
            }
            stage.reported().restore(&mut own);
            line.assign(&aview1(&own));
        }
        spread.swap_axes(0, 1);
    }
    ((&spread + &spread.t()) / 2.0, feedback)
}

/// For a stage whose rule is not linear in its coefficients: the covariance of
/// each group's averages, or that of a marginal rule's coefficients.
pub fn rule_variance(problem: &Problem, stage: usize) -> Result<Vec<Array2<f64>>, Error> {
    let tailoring = problem.stages.get(stage).and_then(|stage| stage.tailoring.as_ref());
    let sets = tailoring.ok_or(Error::Invalid("the stage has no partial rule"))?.reduction.rule_sets();
    guarded(|| {
        let fit = Recursion::solved(problem)?;
        let targets =
            |set: &Vec<usize>| set.iter().map(|&index| Target::Rule { stage, index }).collect::<Vec<_>>();
        Ok(sets.iter().map(|set| covariance(problem, &fit, &targets(set))).collect())
    })
}
