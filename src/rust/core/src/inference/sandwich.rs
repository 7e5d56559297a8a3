//! The sandwich variance, as the covariance of the units' influences.

use std::sync::{Mutex, PoisonError};

use ndarray::Array2;

use crate::arithmetic::arrays::matrix;
use crate::arithmetic::error::Error;
use crate::arithmetic::host::{checkpoint, share, threads, Finally};
use crate::arithmetic::memory::guarded;
use crate::models::reductions::Reduce;
use crate::recursion::forward::{Plan, Recursion};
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
            checkpoint();
            influence.reset();
            influence.pull_back(problem, fit, Plan::of(problem), target);
            for patient in 0..patients.cell.len() {
                units[patients.unit(patient)] +=
                    patients.weight(patient) * influence.of_patient(problem, patient);
            }
        }
    });
    influences.dot(&influences.t())
}

/// The covariance of the reported coefficients of all stages.
pub(crate) fn coefficient_covariance(problem: &Problem, fit: &Recursion<f64>) -> Array2<f64> {
    let stages = problem.stages.iter().enumerate();
    let targets = stages.flat_map(|(j, own)| {
        (0..own.reported().size()).map(move |index| Target::Coefficient { stage: j, index })
    });
    covariance(problem, fit, &targets.collect::<Vec<_>>(), &mut workspaces(problem))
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
