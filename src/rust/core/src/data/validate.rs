//! Refuses an input whose parts do not match each other, or whose values are out of range.

use super::input::*;
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::host::share;

pub(crate) fn is_binary(column: &[f64]) -> bool {
    column.iter().all(|&x| x == 0.0 || x == 1.0)
}

/// Whether each value is a whole number from zero to below `limit`.
pub(crate) fn is_index(column: &[f64], limit: usize) -> bool {
    column.iter().all(|&x| x < limit as f64 && x == f64::from(x as u32))
}

impl StageInput<'_> {
    fn validate(&self, tailoring: Option<&TailoringInput>) -> Result<(), Error> {
        let parts = self.kind.parts();
        let has_parts =
            |designs: &[Columns], extra| designs.len() == parts + extra && !designs.iter().any(Vec::is_empty);
        let dose = matches!(self.kind, TreatmentKind::Dose { .. });
        require(dose || is_index(self.treatment, parts + 1), "a treatment is out of range")?;
        require(has_parts(&self.blip, 0), "a blip does not match its treatment")?;
        if let PropensityInput::Known(known_propensity) = &self.propensity {
            let inside = known_propensity.iter().copied().flatten().all(|&p| p > 0.0 && p < 1.0);
            require(known_propensity.len() == parts && inside, "a propensity is not inside (0, 1)")?;
        }
        let Some(tailoring) = tailoring else { return Ok(()) };
        let mut extra = 0;
        if let ReductionInput::Augmented(own) = tailoring.reduction {
            require(!dose, "a dose has no augmented estimator")?;
            extra = own.parts(parts);
        }
        require(has_parts(&tailoring.tailor, extra), "a partial blip does not match its treatment")?;
        match &tailoring.reduction {
            ReductionInput::Groups(GroupsInput { group, kernel }) => {
                let groups = kernel.as_ref().map_or(group.len(), |k| k.stratum.len());
                let mut points = kernel.iter().flat_map(|k| &k.points);
                require(is_index(group, groups), "a group is out of range")?;
                require(points.all(|x| x.len() == groups), "kernel points differ in length")
            }
            ReductionInput::Marginal(MarginalInput { held, averaged, .. }) => require(
                [held, averaged]
                    .iter()
                    .all(|factors| factors.iter().map(Vec::len).eq(self.blip.iter().map(Vec::len))),
                "the marginal factors do not match the blip",
            ),
            _ => Ok(()),
        }
    }
}

impl IntervalInput<'_> {
    /// Checks any times of entry and counting-process rows, in a study of `n` patients.
    fn validate_rows(&self, n: usize) -> Result<(), Error> {
        require(self.entry.into_iter().flatten().all(|&time| time >= 0.0), "a time of entry is negative")?;
        let Some(patient) = self.patient else {
            return require(self.entry.is_none() || self.subintervals.is_none(), "late entry needs rows");
        };
        let mut columns = Vec::new();
        self.add_columns(&mut columns);
        for column in columns {
            require(column.len() == patient.len(), "columns differ in length")?;
            require(column.iter().all(|x| x.is_finite()), "a value is not finite")?;
        }
        require((1..i32::MAX as usize).contains(&patient.len()), "the number of rows is out of range")?;
        require(is_index(patient, n) && patient.is_sorted(), "the rows are not in order of patient")
    }
}

impl Input<'_> {
    pub(crate) fn validate(&self) -> Result<(), Error> {
        let n = self.outcome.len();
        require(n > 0 && n < i32::MAX as usize, "the number of rows is out of range")?;
        require(!self.stages.is_empty(), "there is no stage")?;
        let others = [Some(self.outcome), self.weights, self.included, self.cluster];
        let columns: Columns = self.key_columns().into_iter().chain(others.into_iter().flatten()).collect();
        require(columns.iter().all(|column| column.len() == n), "columns differ in length")?;
        let mut finite = vec![true; columns.len()];
        share(finite.iter_mut(), |k, finite| {
            *finite = columns[k].iter().fold(true, |all, x| all & x.is_finite())
        });
        require(!finite.contains(&false), "a value is not finite")?;
        require(self.weights.into_iter().flatten().all(|&w| w > 0.0), "a weight is not positive")?;
        require(is_index(self.cluster.unwrap_or(&[]), n), "a cluster is out of range")?;
        self.stages.iter().try_for_each(|stage| stage.validate(stage.tailoring.as_ref()))?;
        for alternative in &self.alternatives {
            require(alternative.len() == self.stages.len(), "an alternative does not match the stages")?;
            self.stages.iter().zip(alternative).try_for_each(|(stage, own)| stage.validate(Some(own)))?;
        }
        let tailored = self.stages.iter().filter(|s| s.tailoring.is_some()).count();
        require(tailored == 0 || tailored == self.stages.len(), "only some stages are tailored")?;

        if let Some(visits) = &self.visits {
            let whole = visits.order.len() == n && visits.first.len() == n && is_index(visits.order, n);
            require(whole && self.stages.len() == 1, "the visits do not match the rows")?;
        }

        let Some(censoring) = &self.censoring else { return Ok(()) };
        require(is_binary(censoring.event), "an event is not 0 or 1")?;
        require(censoring.event.contains(&1.0), "everyone is censored")?;
        match &censoring.method {
            CensoringMethod::FollowUp(FollowUpInput { intervals, truncate, augmented, .. }) => {
                intervals.iter().try_for_each(|interval| interval.validate_rows(n))?;
                let subintervals_match = |interval: &IntervalInput| {
                    let fits = |own: &SubintervalsInput| {
                        is_index(own.last, own.cuts.len() + 1) && !own.design.is_empty()
                    };
                    interval.subintervals.as_ref().map_or(!augmented, fits)
                };
                require(
                    intervals.iter().all(subintervals_match),
                    "a follow-up interval does not match its subintervals",
                )?;
                require(
                    intervals.iter().all(|s| s.stage < self.stages.len()),
                    "a follow-up interval has no stage",
                )?;
                require(*truncate > 0.0 && *truncate <= 1.0, "truncate is not inside (0, 1]")
            }
            CensoringMethod::Aft(_) => {
                require(self.stages.len() == 1, "an AFT model has one stage")?;
                require(self.options.solver != Solver::Gest, "an AFT model needs dWOLS")
            }
        }
    }
}
