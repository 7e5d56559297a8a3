//! The sandwich variance, from the empirical influence function of each patient or cluster.

use std::sync::{Mutex, PoisonError};

use ndarray::{aview1, Array2};

use super::feedback::Feedback;
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::host::{check_interrupt, share, threads, Finally};
use crate::arithmetic::memory::guarded;
use crate::data::scratch::Scratch;
use crate::models::reductions::Reduce;
use crate::recursion::forward::Recursion;
use crate::recursion::plan::Plan;
use crate::recursion::problem::Problem;
use crate::recursion::reverse::{Influence, Target};

/// Each thread needs working space of its own, so few are used.
const MAX_WORKSPACES: usize = 4;

fn workspaces(problem: &Problem) -> Vec<Influence> {
    let count = if problem.cells < 10_000 { 1 } else { threads().min(MAX_WORKSPACES) };
    (0..count).map(|_| Influence::new(problem)).collect()
}

fn covariance(
    problem: &Problem,
    fit: &Recursion<f64>,
    targets: &[Target],
    workspaces: &mut [Influence],
) -> Array2<f64> {
    let patients = &problem.patients;
    let mut influences: Array2<f64> = matrix(targets.len(), patients.units);
    let queue = Mutex::new(targets.iter().zip(influences.outer_iter_mut()));
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    share(workspaces.iter_mut().take(targets.len()), |_, influence| {
        // If the user interrupts, the other threads find nothing more to do.
        let _stop = Finally(|| while next().is_some() {});
        while let Some((&target, mut units)) = next() {
            check_interrupt();
            influence.reset();
            influence.pull_back(problem, fit, Plan::of(problem), target);
            let units = units.as_slice_mut().expect("a row is contiguous");
            for patient in 0..patients.cell.len() {
                units[patients.unit(patient)] +=
                    patients.weight(patient) * influence.of_patient(problem, patient);
            }
        }
    });
    influences.dot(&influences.t())
}

/// The covariance of the reported coefficients of all stages.
pub(crate) fn coefficient_covariance(problem: &Problem, fit: &mut Recursion<f64>) -> Array2<f64> {
    let stages = problem.stages.iter().enumerate();
    let targets = stages.flat_map(|(j, own)| {
        (0..own.reported().size()).map(move |index| Target::Coefficient { stage: j, index })
    });
    // The fit's buffers are idle, and are memory that the system has already supplied.
    let mut workspaces = workspaces(problem);
    let exchange = |fit: &mut Recursion<f64>, workspaces: &mut [Influence]| {
        let Scratch { rows, spare_a, spare_b, spare_c, .. } = &mut fit.scratch;
        let used =
            workspaces.iter_mut().flat_map(|own| [&mut own.d.scratch.rows, &mut own.d.scratch.spare_a]);
        [rows, spare_a, spare_b, spare_c]
            .into_iter()
            .zip(used)
            .for_each(|(idle, used)| std::mem::swap(idle, used));
    };
    exchange(fit, &mut workspaces);
    let covariance = covariance(problem, fit, &targets.collect::<Vec<_>>(), &mut workspaces);
    exchange(fit, &mut workspaces);
    covariance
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
    let mut spread = covariance(problem, fit, &targets, &mut workspaces(problem));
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
        let (fit, mut workspaces) = (Recursion::solved(problem)?, workspaces(problem));
        let targets =
            |set: &Vec<usize>| set.iter().map(|&index| Target::Rule { stage, index }).collect::<Vec<_>>();
        Ok(sets.iter().map(|set| covariance(problem, &fit, &targets(set), &mut workspaces)).collect())
    })
}
