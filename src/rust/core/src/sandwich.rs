//! The sandwich variance, as the covariance of the units' influences.

use crate::error::{require, Error};
use crate::estimate::solved;
use crate::influence::{Influence, Seed};
use crate::kernels::{Table, TILE};
use crate::memory::{guarded, zeros};
use crate::problem::{Problem, Reduction};
use crate::recursion::{Plan, Recursion};

/// The influence of each cluster, or patient, on one result.
fn unit_influences(
    problem: &Problem,
    fit: &Recursion<f64>,
    stage: usize,
    seed: Seed,
    influence: &mut Influence,
) -> Vec<f64> {
    influence.reset(problem.cells);
    influence.pull_back(problem, fit, Plan::of(problem), stage, seed);
    let patients = &problem.patients;
    let mut units = zeros(patients.units);
    for patient in 0..patients.cell.len() {
        units[patients.unit(patient)] += patients.weight(patient) * influence.of_patient(problem, patient);
    }
    units
}

fn covariance(influences: &[Vec<f64>]) -> Vec<f64> {
    let (size, units) = (influences.len(), influences[0].len());
    let mut matrix = vec![0.0; size * size];
    for first in (0..units).step_by(TILE) {
        let rows = TILE.min(units - first);
        let tile = Table::from_rows(rows, size, |i, row| {
            row.iter_mut().zip(influences).for_each(|(x, influence)| *x = influence[first + i]);
        });
        tile.add_gram(0, size, size, &[1.0; TILE][..rows], &mut matrix);
    }
    for i in 0..size {
        (0..i).for_each(|j| matrix[i * size + j] = matrix[j * size + i]);
    }
    matrix
}

/// The covariance of the reported coefficients of all stages.
pub(crate) fn coefficient_covariance(problem: &Problem, fit: &Recursion<f64>) -> Vec<f64> {
    let mut workspace = Influence::default();
    let stages = problem.stages.iter().enumerate();
    let seeds = stages.flat_map(|(j, stage)| (0..stage.reported().basis.rank()).map(move |k| (j, k)));
    let influences = seeds.map(|(j, k)| {
        unit_influences(problem, fit, j, Seed { coefficient: Some(k), ..Seed::default() }, &mut workspace)
    });
    covariance(&influences.collect::<Vec<_>>())
}

/// For an integrate estimator's stage: the variance of each group's average,
/// or the covariance matrix of a marginal rule's coefficients.
pub fn rule_variance(problem: &Problem, stage: usize) -> Result<Vec<f64>, Error> {
    require(stage < problem.stages.len(), "the stage is out of range")?;
    guarded(|| variance_of_rule(problem, stage))
}

fn variance_of_rule(problem: &Problem, stage: usize) -> Result<Vec<f64>, Error> {
    let fit = solved(problem)?;
    let mut workspace = Influence::default();
    let mut influence =
        |k| unit_influences(problem, &fit, stage, Seed { rule: Some(k), ..Seed::default() }, &mut workspace);
    match problem.stages[stage].reduction() {
        Some(Reduction::Groups(groups)) => {
            Ok((0..groups.count).map(|g| covariance(&[influence(g)])[0]).collect())
        }
        Some(Reduction::Marginal(_)) => {
            Ok(covariance(&(0..problem.stages[stage].rule_length()).map(influence).collect::<Vec<_>>()))
        }
        _ => Err(Error::Invalid("the rule is linear in the coefficients")),
    }
}
