//! The treatment strategy that the recursion assumes when it forms pseudo-outcomes.

use super::problem::{Problem, Stage};
use crate::data::input::PseudoOutcome;

/// Each cell's treatment, at the stages where it is fixed and not chosen by a blip.
pub type Decisions = Vec<Option<Vec<f64>>>;

/// The strategy that a stage assumes the later ones to follow.
#[derive(Clone, Copy, PartialEq)]
pub struct Plan<'a> {
    /// Whether the partial blips are estimated, and decide the treatments in place of the full ones.
    pub tailored: bool,
    pub published: bool,
    pub given: &'a [Option<Vec<f64>>],
    /// Whether the `given` treatments are those received, so that the pseudo-outcome is the outcome itself.
    pub observed: bool,
    /// Whether each recommended treatment's threshold is subtracted from the outcome, as a cost.
    pub charged: bool,
}

impl<'a> Plan<'a> {
    /// The fully adaptive strategy, which is tailored on every effect modifier.
    pub const FULL: Self =
        Self { tailored: false, published: false, given: &[], observed: false, charged: false };

    pub fn of(problem: &Problem) -> Self {
        let tailored = problem.stages[0].tailoring.is_some();
        Self {
            tailored,
            published: tailored && problem.options.pseudo_outcome == PseudoOutcome::Published,
            ..Self::FULL
        }
    }

    pub fn given(&self, stage: usize) -> Option<&'a [f64]> {
        self.given.get(stage)?.as_deref()
    }

    /// The treatments of stage `j`, if they do not follow its blip: those that the plan gives, or else
    /// those that the stage's tree prescribes.
    pub fn fixed(&self, stage: &'a Stage, j: usize) -> Option<&'a [f64]> {
        let prescribed = stage.tailoring.as_ref().and_then(|own| own.prescribed.as_deref());
        self.given(j).or(prescribed.filter(|_| self.tailored))
    }
}
