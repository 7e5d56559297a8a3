//! The recursion on one set of case weights, with the reason if it fails.

use super::forward::Recursion;
use super::plan::{Decisions, Plan};
use super::problem::Problem;
use super::stage::PartialFit;
use crate::arithmetic::error::{Error, Model};
use crate::arithmetic::lanes::Lanes;
use crate::arithmetic::memory::copied;
use crate::models::reductions::Reduce;
use crate::models::report::Failure;
use crate::models::treatments::Kind;

impl Recursion<f64> {
    /// The recursion on the full data.
    pub fn solved(problem: &Problem) -> Result<Self, Error> {
        Self::solved_for(problem, true)
    }

    /// [`Self::solved`], which uses less memory if no `refits` will start from it.
    pub fn solved_for(problem: &Problem, refits: bool) -> Result<Self, Error> {
        let mut fit = Self::new(problem, false);
        fit.scratch.for_refits = refits;
        fit.refit(problem, |_| 1.0, None)?;
        Ok(fit)
    }

    /// Counts each patient `times(patient)` times, and solves the problem's own plan.
    pub fn refit(
        &mut self,
        problem: &Problem,
        times: impl Fn(usize) -> f64,
        start: Option<&Self>,
    ) -> Result<(), Error> {
        self.weigh(problem, times);
        if !self.prepare(problem, start).any() {
            self.diagnose(problem)?;
        }
        self.solve(problem, Plan::of(problem));
        let finite =
            self.steps.iter().all(|step| step.fit.reported().coefficients.iter().all(|x| x.is_finite()));
        finite.then_some(()).ok_or(Error::Overflow)
    }

    /// Solves one of the fitted problem's alternatives, reusing the full models, and calls `read` on the
    /// result.
    pub fn retailored<T>(
        &mut self,
        alternative: &Problem,
        read: impl FnOnce(&Self) -> T,
    ) -> Result<T, Error> {
        let (mut own, mut good) = (Vec::new(), 1.0);
        for (j, (stage, step)) in alternative.stages.iter().zip(&mut self.steps).enumerate() {
            own.push(std::mem::replace(&mut step.fit.partial, stage.tailoring.as_ref().map(PartialFit::new)));
            good *= step.fit.prepare_reduction(stage, self.weights.at(j), None, &mut self.scratch);
        }
        if !good.any() {
            self.diagnose(alternative)?;
        }
        self.solve(alternative, Plan::of(alternative));
        let result = read(self);
        self.steps.iter_mut().zip(own).for_each(|(step, own)| step.fit.partial = own);
        Ok(result)
    }

    /// Finds why a fit failed. A treatment model that has not converged is reported, not refused.
    fn diagnose(&self, problem: &Problem) -> Result<(), Error> {
        if problem
            .observation
            .as_ref()
            .zip(self.weights.observation.as_ref())
            .is_some_and(|(model, fit)| fit.failed(model))
        {
            return Err(Error::NotConverged { model: Model::Censoring });
        }
        for (j, (stage, step)) in problem.stages.iter().zip(&self.steps).enumerate().rev() {
            let separated = stage.model.treatment.report(&step.fit.treatment).separated;
            let everything = Failure::NoContrast((0..stage.model.outcome.parts.size()).collect());
            if separated && stage.model.treatment.is_continuous() {
                return Err(everything.at(j, Model::Blip, true));
            }
            let full = step.fit.outcome.failure(&stage.model.outcome).map(|failure| (failure, Model::Blip));
            let tailored = stage.tailoring.as_ref().zip(step.fit.partial.as_ref());
            let partial = tailored.and_then(|(own, fit)| own.reduction.failure(&fit.reduction, &own.tailor));
            if let Some((failure, model)) = full.or(partial.map(|failure| (failure, Model::Tailor))) {
                return Err(failure.at(j, model, separated));
            }
        }
        Ok(())
    }

    /// The treatments of the plan that was last solved.
    pub fn decisions(&self) -> Decisions {
        self.steps.iter().map(|step| Some(copied(&step.decision))).collect()
    }
}
