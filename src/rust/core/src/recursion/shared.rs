//! One blip for every visit: the recursion folded onto a single stage.
//!
//! A visit's pseudo-outcome holds the later visits' regrets, which are linear in the blip's own
//! coefficients `psi` once the decisions are fixed. So `psi = psi0 + M psi`, where `psi0` solves
//! the outcome alone. Rounds of solving that and deciding afresh go on until some decisions come up
//! again.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{s, Array2, ArrayView2, ArrayViewMut2};

use super::plan::Plan;
use super::problem::Stage;
use super::step::Step;
use crate::arithmetic::arrays::{matrix, update, Lines};
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::kernels::System;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::with_capacity;
use crate::data::scratch::Scratch;
use crate::data::visits::Visits;
use crate::models::derivatives::Derivatives;
use crate::models::outcome::Weights;
use crate::models::treatments::Kind;

const MAX_ROUNDS: usize = 100;

const PIVOT_TOLERANCE: f64 = 1e-10;

/// With this many coefficients, as a value's working blip has, a single fit forms `M` by one matrix product.
const MANY_COEFFICIENTS: usize = 8;

/// The stage that the visits share, with its weights.
#[derive(Clone, Copy)]
pub struct Stacked<'a, V> {
    pub stage: &'a Stage,
    pub visits: &'a Visits,
    pub by: Weights<'a, V>,
}

#[derive(Clone)]
pub struct Shared<V> {
    /// Each row's weighted outcome, without any regrets.
    outcome: Vec<V>,
    /// For each row, the sum of the regrets of the patient's later visits.
    pub later: Vec<V>,
    /// `psi0`, the coefficients for the outcome without any regrets.
    base: Vec<V>,
    /// The derivative of each coefficient with respect to each row's regret, which enters the
    /// pseudo-outcomes of the patient's earlier visits.
    leverage: Array2<V>,
    /// `I - M`.
    system: System<V>,
    direction: Vec<V>,
    /// A hash of each round's decisions.
    tried: Vec<V>,
    /// For a single fit, the reported coefficients in each round of the cycle that ended the iteration.
    pub cycle: Option<Vec<Vec<V>>>,
}

impl<V: Lanes> Shared<V> {
    pub fn new(stage: &Stage, cells: usize, replicate: bool) -> Self {
        let (outcome, size) = (&stage.model.outcome, stage.model.outcome.parts.size());
        Self {
            outcome: zeros(cells),
            later: zeros(if replicate { 0 } else { cells }),
            base: zeros(size),
            leverage: matrix(size, cells),
            system: System::new(size),
            direction: zeros(outcome.size()),
            tried: with_capacity(MAX_ROUNDS),
            cycle: (!replicate).then(Vec::new),
        }
    }

    /// Computes all that is the same under every plan. The step's sums must still be those of the outcome
    /// itself.
    pub fn prepare(&mut self, at: Stacked<V>, step: &mut Step<V>, scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let (model, fit) = (&at.stage.model.outcome, &mut step.fit);
            self.outcome.copy_from_slice(&step.sums);
            fit.outcome.solve(model, at.by, &step.sums, &mut fit.full, scratch);
            self.base.copy_from_slice(&fit.full.coefficients);
            for k in 0..self.base.len() {
                let leverage = self.leverage.line_mut(k);
                fit.outcome.write_leverage(model, at.by, k, &mut self.direction, leverage, scratch);
                leverage
                    .iter_mut()
                    .zip(at.by.cases)
                    .for_each(|(leverage, &cases)| *leverage = *leverage * cases);
                at.visits.sum_earlier(leverage);
            }
        })
    }

    /// Iterates until the decisions repeat. Leaves in the step the last estimates, and the decisions that
    /// they assumed.
    pub fn solve(&mut self, at: Stacked<V>, step: &mut Step<V>, plan: Plan, scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let model = &at.stage.model;
            let fixed = plan.fixed(at.stage, 0);
            let start = fixed.unwrap_or(&model.received);
            step.decision.iter_mut().zip(start).for_each(|(out, &own)| *out = V::splat(own));
            self.tried.clear();
            self.tried.push(fingerprint(&step.decision, at.by.cases));
            self.cycle.iter_mut().for_each(Vec::clear);
            let mut active = V::one();
            loop {
                check_interrupt();
                self.solve_given(at, step, plan, scratch);
                self.cycle.iter_mut().for_each(|cycle| cycle.push(step.fit.reported().coefficients.clone()));
                if fixed.is_some() {
                    break;
                }
                let proposed = &mut scratch.spare_a[..step.decision.len()];
                model.treatment.decide(&step.followed(plan).values, &model.goal, proposed);
                let own = fingerprint(proposed, at.by.cases);
                let mut since = self.tried.len().saturating_sub(2);
                for (round, &tried) in self.tried.iter().enumerate() {
                    let new = V::zero().below((own - tried).magnitude());
                    since = if new.any() { since } else { round };
                    active = active * new;
                }
                if !active.any() || self.tried.len() == MAX_ROUNDS {
                    self.cycle.iter_mut().for_each(|cycle| drop(cycle.drain(..since)));
                    break;
                }
                self.tried.push(own);
                step.decision
                    .iter_mut()
                    .zip(&*proposed)
                    .for_each(|(out, &own)| *out = active.choose(own, *out));
            }
            if self.cycle.is_some() {
                self.pass_back(at, step, plan);
                step.fit.outcome.solve(&model.outcome, at.by, &step.sums, &mut step.fit.full, scratch);
            }
        })
    }

    /// Estimates the full blip, and any partial one, for the step's decisions. They are NaN if `I - M` is
    /// singular.
    #[inline(always)]
    fn solve_given(&mut self, at: Stacked<V>, step: &mut Step<V>, plan: Plan, scratch: &mut Scratch<V>) {
        self.factor(at, &step.decision, scratch);
        let (model, psi) = (&at.stage.model, &mut step.fit.full.coefficients);
        psi.copy_from_slice(&self.base);
        if plan.charged {
            step.regret.fill(V::zeroed());
            model.charge(&step.decision, &mut step.regret);
            for (k, psi) in psi.iter_mut().enumerate() {
                self.leverage
                    .line(k)
                    .iter()
                    .zip(&step.regret)
                    .for_each(|(&leverage, &cost)| *psi += leverage * cost);
            }
        }
        self.system.solve(psi);
        let singular = self.system.any_dropped(0..psi.len());
        psi.iter_mut().for_each(|psi| *psi = singular.choose(V::splat(f64::NAN), *psi));
        model.outcome.parts.predict(&mut step.fit.full, &mut scratch.rows);
        if plan.tailored {
            step.fit.reduce(at.stage, at.by, &step.sums, scratch);
        }
    }

    /// Forms and factors `I - M`.
    pub fn factor(&mut self, at: Stacked<V>, decision: &[V], scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let (model, size) = (&at.stage.model, self.base.len());
            let Scratch { rows: buffer, spare_b: undone, .. } = scratch;
            for (p, part) in model.outcome.parts.iter().enumerate() {
                let (kind, received) = (&model.treatment, &model.received[..]);
                let undone = &mut undone[..decision.len()];
                update(
                    undone,
                    #[inline(always)]
                    |cell, _| V::splat(kind.basis(p, received[cell])) - kind.basis(p, decision[cell]),
                );
                if V::WIDTH == 1 && size >= MANY_COEFFICIENTS {
                    let leverage = cast_slice(self.leverage.as_slice().expect("a matrix is stored by rows"));
                    let leverage = ArrayView2::from_shape(self.leverage.dim(), leverage);
                    let whole =
                        ArrayViewMut2::from_shape((size, size), cast_slice_mut(&mut self.system.matrix));
                    let own = whole.expect("the system is square").slice_move(s![.., part.range.clone()]);
                    part.linear.design.many_moments(
                        leverage.expect("the shape is its own"),
                        cast_slice(undone),
                        own,
                    );
                    continue;
                }
                for (k, line) in self.system.matrix.chunks_exact_mut(size).enumerate() {
                    let leverage = self.leverage.line(k);
                    part.linear.design.moments(0, buffer, &mut line[part.range.clone()], |cell| {
                        leverage[cell] * undone[cell]
                    });
                }
            }
            self.system.matrix.iter_mut().step_by(size + 1).for_each(|entry| *entry += V::one());
            self.system.factor(0, PIVOT_TOLERANCE, V::one());
        })
    }

    /// Writes the regrets of the step's decisions, and the resulting sums of the pseudo-outcome.
    #[inline(always)]
    pub fn pass_back(&mut self, at: Stacked<V>, step: &mut Step<V>, plan: Plan) {
        let (model, blips) = (&at.stage.model, &step.fit.full.values);
        model.write_regret(&step.decision, blips, blips, &mut step.regret);
        if plan.charged {
            model.charge(&step.decision, &mut step.regret);
        }
        self.later.copy_from_slice(&step.regret);
        at.visits.sum_later(&mut self.later);
        for (cell, sum) in step.sums.iter_mut().enumerate() {
            *sum = at.by.cases[cell].times_plus(self.later[cell], self.outcome[cell]);
        }
    }
}

/// A hash of the decisions in the rows that have weight. Different decisions almost surely have different
/// hashes.
#[inline(always)]
fn fingerprint<V: Lanes>(decision: &[V], cases: &[V]) -> V {
    let (mut sum, mut state) = (V::zero(), 1u64);
    for (&decision, &cases) in decision.iter().zip(cases) {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        sum = (decision * cases).times_plus(V::splat(f64::from_bits(state >> 12 | 1f64.to_bits())), sum);
    }
    sum
}

impl Shared<f64> {
    /// Leaves in the step the estimates that result when later visits follow the rule with these
    /// coefficients.
    pub fn respond(
        &mut self,
        at: Stacked<f64>,
        step: &mut Step<f64>,
        plan: Plan,
        rule: &[f64],
        scratch: &mut Scratch<f64>,
    ) {
        check_interrupt();
        let (model, fit) = (&at.stage.model, &mut step.fit);
        let blip = fit.partial.as_mut().map_or(&mut fit.full, |own| &mut own.blip);
        blip.coefficients.copy_from_slice(rule);
        at.stage.reported().predict(blip, &mut scratch.rows);
        model.treatment.decide(&blip.values, &model.goal, &mut step.decision);
        self.solve_given(at, step, plan, scratch);
    }

    /// Adds to the derivatives with respect to the full blip, given those with respect to the
    /// pseudo-outcome, which holds its regrets. This comes before the outcome model is differentiated.
    pub fn pull_back_regrets(&self, at: Stacked<f64>, decision: &[f64], d: &mut Derivatives) {
        let (model, d_regret) = (&at.stage.model, &mut d.scratch.rows);
        (0..decision.len()).for_each(|cell| d_regret[cell] = d.sums[cell] * at.by.cases[cell]);
        at.visits.sum_earlier(d_regret);
        model.pull_back_effect(decision, |cell| d_regret[cell], &mut d.full);
        model.pull_back_effect(&model.received, |cell| -d_regret[cell], &mut d.full);
    }

    /// Multiplies the derivatives by `(I - M)^-1`, since the coefficients enter their own pseudo-outcome.
    pub fn pull_back_feedback(&self, d_coefficients: &mut [f64]) {
        self.system.solve_transposed(d_coefficients);
    }

    /// Adds the later regrets' term to the derivatives with respect to the case weights. This comes after
    /// the outcome model is differentiated.
    pub fn pull_back_sums(&self, d: &mut Derivatives) {
        d.cases
            .iter_mut()
            .zip(d.sums.iter().zip(&self.later))
            .for_each(|(d, (d_sum, later))| *d += d_sum * later);
    }
}
