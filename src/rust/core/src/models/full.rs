//! The models that every stage has: a treatment model, and an outcome model with the full blip.

use std::sync::Arc;

use ndarray::Array2;

use super::outcome::{Outcome, Source, Weights};
use super::report::Failure;
use super::treatments::{Goal, Kind, Treatment, TreatmentFit};
use crate::arithmetic::arrays::{in_blocks, update, Lines};
use crate::arithmetic::lanes::Lanes;
use crate::data::basis::Basis;

pub struct FullModel {
    pub treatment: Treatment,
    /// The treatment that each cell received.
    pub received: Arc<Vec<f64>>,
    eligible: Option<Vec<f64>>,
    pub goal: Goal,
    pub treatment_free: Basis,
    pub outcome: Outcome,
}

impl FullModel {
    pub fn new(source: Source) -> Result<Self, Failure> {
        let Source { input, stage, cells } = source;
        let treatment = Treatment::new(cells, stage, &stage.propensity)?;
        let treatment_free = cells.linear(&stage.treatment_free)?.basis.clone();
        Ok(Self {
            outcome: Outcome::new(source, &treatment, &stage.blip)?,
            received: cells.shared(stage.treatment),
            eligible: stage.eligible.map(|eligible| cells.values(eligible)),
            goal: Goal {
                sign: if input.options.maximize { 1.0 } else { -1.0 },
                threshold: (0..stage.kind.parts())
                    .map(|k| stage.threshold.get(k).copied().unwrap_or(0.0))
                    .collect(),
                tie: Goal::tie_tolerance(input.outcome, input.centre),
            },
            treatment,
            treatment_free,
        })
    }

    /// The number of functions in the treatment's basis.
    pub fn parts(&self) -> usize {
        self.outcome.parts.len()
    }

    /// Writes each cell's regret: the effect of `decision` according to the blips `planned`, less the
    /// effect of the treatment received according to the blips `had`.
    pub fn write_regret<V: Lanes>(
        &self,
        decision: &[V],
        planned: &Array2<V>,
        had: &Array2<V>,
        regret: &mut [V],
    ) {
        vectorized!(V, {
            for k in 0..self.parts() {
                in_blocks(
                    regret,
                    #[inline(always)]
                    |first, regret| {
                        let blips = planned.line(k)[first..].iter().zip(&had.line(k)[first..]);
                        for ((regret, (&decision, &received)), (&planned, &had)) in regret
                            .iter_mut()
                            .zip(decision[first..].iter().zip(&self.received[first..]))
                            .zip(blips)
                        {
                            let own = self.treatment.basis(k, decision) * planned
                                - V::splat(self.treatment.basis(k, received)) * had;
                            *regret = if k == 0 { own } else { *regret + own };
                        }
                    },
                );
            }
        })
    }

    /// Subtracts from each regret the threshold of the recommended treatment, as a cost.
    pub fn charge<V: Lanes>(&self, decision: &[V], regret: &mut [V]) {
        if self.goal.threshold.iter().all(|&threshold| threshold == 0.0) {
            return;
        }
        for (cell, (regret, &decision)) in regret.iter_mut().zip(decision).enumerate() {
            for (k, threshold) in self.goal.threshold.iter().enumerate() {
                let cost = self.goal.sign * threshold * self.eligible(cell);
                *regret = *regret - self.treatment.basis(k, decision) * V::splat(cost);
            }
        }
    }

    /// 1 if the cell has a decision at this stage, and otherwise 0.
    #[inline(always)]
    pub fn eligible(&self, cell: usize) -> f64 {
        self.eligible.as_ref().map_or(1.0, |eligible| eligible[cell])
    }

    /// Adds to the derivatives with respect to the blips, given those with respect to the effect of
    /// `treatment`.
    pub fn pull_back_effect(
        &self,
        treatment: &[f64],
        d_effect: impl Fn(usize) -> f64 + Sync,
        d_blips: &mut Array2<f64>,
    ) {
        for k in 0..self.parts() {
            update(d_blips.line_mut(k), |cell, d| {
                d + d_effect(cell) * self.treatment.basis(k, treatment[cell])
            });
        }
    }
}

/// A stage whose treatment model has been fitted.
#[derive(Clone, Copy)]
pub struct Fitted<'a, V: Lanes> {
    pub model: &'a FullModel,
    pub treatment: &'a TreatmentFit<V>,
    pub by: Weights<'a, V>,
}

impl<'a, V: Lanes> Fitted<'a, V> {
    /// Each cell's probability of the treatment that it received.
    pub fn probability_received(&self) -> &'a [V] {
        self.model.treatment.received(self.treatment)
    }
}
