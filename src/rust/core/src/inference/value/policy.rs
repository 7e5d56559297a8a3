//! The treatment policies that can be valued, and their estimates from the full data or a training fold.

use ndarray::Array2;

use crate::arithmetic::error::Error;
use crate::arithmetic::memory::{collected, copied, filled};
use crate::recursion::forward::Recursion;
use crate::recursion::plan::{Decisions, Plan};
use crate::recursion::problem::Problem;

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

/// A policy, as estimated from the full data or from a training fold.
pub struct EstimatedPolicy {
    pub decisions: Decisions,
    /// Each stage's blips, if the policy follows any.
    pub blips: Vec<Array2<f64>>,
}

impl EstimatedPolicy {
    /// Each patient's recommended treatment, by stage.
    pub fn treatments(&self, problem: &Problem) -> Vec<Vec<f64>> {
        let by_patient =
            |own: &Vec<f64>| collected(problem.patients.cell.iter().map(|&cell| own[cell as usize]));
        self.decisions.iter().flatten().map(by_patient).collect()
    }

    /// Whether it gives a cell another treatment than `other` does, at some stage.
    pub fn differs(&self, other: &Self, cell: usize) -> bool {
        let mut stages = self.decisions.iter().flatten().zip(other.decisions.iter().flatten());
        stages.any(|(own, other)| own[cell] != other[cell])
    }

    pub fn plan(&self, policy: &Policy) -> Plan<'_> {
        Plan {
            given: &self.decisions,
            observed: *policy == Policy::Observed,
            charged: matches!(policy, Policy::Alternative(_)),
            ..Plan::FULL
        }
    }
}

fn by_cell(problem: &Problem, treatments: &[f64]) -> Vec<f64> {
    let mut cells = filled(treatments[0], problem.cells);
    treatments
        .iter()
        .zip(&problem.patients.cell)
        .for_each(|(&treatment, &cell)| cells[cell as usize] = treatment);
    cells
}

/// `fit` must be fitted to the full data, or else without the `fold`.
pub fn estimate_policy(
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
