//! A follow-up interval in which a patient has several counting-process rows, each with its own
//! covariates.
//!
//! The censoring model is fitted to the rows, which take their patients' case weights. A patient's
//! inverse probability of remaining uncensored is the product of their rows'.
//!
//! An augmented outcome is built one subinterval at a time, from the last to the first, by
//! `z = m + uncensored (z - m) / probability`. Each regression `m` uses the covariates of the row
//! that is current when its subinterval begins. Such a subinterval is called a *step* here.

use super::any_model::{AnyCensoringFit, AnyCensoringModel};
use super::augmentation::{Augmentation, AugmentationFit, CensoringCurve, Following};
use super::censoring_model::{CensoringDerivatives, CensoringModel};
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::Table;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::{collected, filled};
use crate::data::design::Cells;
use crate::data::input::IntervalInput;
use crate::data::scratch::Scratch;

/// A bound that keeps the product finite for a patient outside the resample.
const LARGEST_INVERSE: f64 = 1e13;

type Fitted<'a, V> = (&'a AnyCensoringModel, &'a AnyCensoringFit<V>);

/// The rows that one patient has in a step.
#[derive(Clone, Copy)]
struct Span {
    cell: u32,
    first: u32,
    last: u32,
}

struct Step {
    augmentation: Augmentation,
    /// The patients who remain uncensored through it.
    uncensored: Vec<Span>,
}

pub struct CountingRows {
    /// Each row's patient. Patients are not merged, so that is also their cell.
    cell: Vec<u32>,
    uncensored: Vec<bool>,
    /// Empty unless the outcome is augmented.
    steps: Vec<Step>,
}

#[derive(Clone)]
pub struct CountingFit<V> {
    /// Each row's case weight, and its inverse probability of remaining uncensored.
    cases: Vec<V>,
    inverse: Vec<V>,
    /// Each cell's product over the steps so far.
    product: Vec<V>,
    steps: Vec<AugmentationFit<V>>,
}

/// Indicators of the patients who are at risk in any row, and of those who are censored in none.
pub fn by_patient(patient: &[f64], uncensored: &[f64], patients: usize) -> [Vec<f64>; 2] {
    let (mut at_risk, mut remains) = (zeros(patients), filled(1.0, patients));
    for (&patient, &uncensored) in patient.iter().zip(uncensored) {
        at_risk[patient as usize] = 1.0;
        remains[patient as usize] *= uncensored;
    }
    [at_risk, remains]
}

impl Span {
    #[inline(always)]
    fn rows(&self) -> std::ops::Range<usize> {
        self.first as usize..self.last as usize + 1
    }

    /// A product of inverse probabilities, continued through these rows.
    #[inline(always)]
    fn extend<V: Lanes>(&self, mut product: V, inverse: &[V]) -> V {
        for &inverse in &inverse[self.rows()] {
            product = (product * inverse).smaller(V::splat(LARGEST_INVERSE));
        }
        product
    }
}

impl CountingRows {
    /// `rows` has a cell for each row.
    pub fn new(rows: &Cells, interval: &IntervalInput, cell: Vec<u32>) -> Result<Self, Error> {
        let uncensored: Vec<bool> = collected(interval.uncensored.iter().map(|&own| own > 0.0));
        let Some(input) = &interval.subintervals else {
            return Ok(Self { cell, uncensored, steps: Vec::new() });
        };
        let (linear, numbers) = (rows.linear(&input.design)?, &rows.example);
        let step_of = |row: u32| input.last[row as usize] as usize;
        let is_censored = |span: &Span| !uncensored[span.last as usize];
        let mut spans = collected(
            numbers
                .chunk_by(|&a, &b| cell[a as usize] == cell[b as usize] && step_of(a) == step_of(b))
                .map(|own| Span { cell: cell[own[0] as usize], first: own[0], last: own[own.len() - 1] }),
        );
        spans.sort_unstable_by_key(|span| (step_of(span.first), is_censored(span), span.cell));
        let step = |spans: &[Span]| {
            let table = Table::from_rows(spans.len(), linear.basis.rank(), &|i, out| {
                linear.write_row(spans[i].first as usize, out)
            });
            let cell = collected(spans.iter().map(|span| span.cell));
            let uncensored = collected(spans.iter().copied().filter(|span| !is_censored(span)));
            Step { augmentation: Augmentation::undivided(rows, table, cell, uncensored.len()), uncensored }
        };
        let steps = spans.chunk_by(|a, b| step_of(a.first) == step_of(b.first)).map(step).collect();
        Ok(Self { cell, uncensored, steps })
    }

    pub fn count(&self) -> usize {
        self.cell.len()
    }

    /// Gives each row the value of its patient's cell.
    pub fn spread(&self, cells: &[f64]) -> Vec<f64> {
        collected(self.cell.iter().map(|&cell| cells[cell as usize]))
    }
}

/// A step's inverse probabilities have been truncated already.
fn untruncated<V: Lanes>((model, fit): Fitted<'_, V>) -> CensoringCurve<'_, AnyCensoringModel, V> {
    CensoringCurve { model, fit, cap: V::splat(f64::INFINITY) }
}

impl<V: Lanes> CountingFit<V> {
    pub fn new(rows: &CountingRows, cells: usize, replicate: bool) -> Self {
        Self {
            cases: zeros(rows.count()),
            inverse: zeros(rows.count()),
            product: zeros(if rows.steps.is_empty() { 0 } else { cells }),
            steps: rows.steps.iter().map(|own| AugmentationFit::new(&own.augmentation, replicate)).collect(),
        }
    }

    /// The rows' case weights, and the place where the model writes their inverse probabilities.
    #[inline(always)]
    pub fn gather(&mut self, rows: &CountingRows, cases: &[V]) -> (&[V], &mut [V]) {
        self.cases.iter_mut().zip(&rows.cell).for_each(|(row, &cell)| *row = cases[cell as usize]);
        (&self.cases, &mut self.inverse)
    }

    /// Writes each cell's product over its uncensored rows; one in the lanes where nobody is `censored`.
    pub fn multiply(&mut self, rows: &CountingRows, censored: V, product: &mut [V]) {
        vectorized!(V, {
            product.fill(V::one());
            for ((inverse, &cell), &uncensored) in
                self.inverse.iter_mut().zip(&rows.cell).zip(&rows.uncensored)
            {
                *inverse = if uncensored { censored.choose(*inverse, V::one()) } else { V::one() };
                product[cell as usize] =
                    (product[cell as usize] * *inverse).smaller(V::splat(LARGEST_INVERSE));
            }
        })
    }

    /// Prepares each step's regression. The inverse probability of remaining uncensored since the interval
    /// began is truncated at `cap`, and a step's own is the factor by which that grows.
    pub fn prepare(
        &mut self,
        rows: &CountingRows,
        cases: &[V],
        cap: V,
        factor: &mut [V],
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            self.product.fill(V::one());
            for (step, fit) in rows.steps.iter().zip(&mut self.steps) {
                for span in &step.uncensored {
                    let (cell, before) = (span.cell as usize, self.product[span.cell as usize]);
                    self.product[cell] = span.extend(before, &self.inverse).smaller(cap);
                    factor[cell] = self.product[cell] / before;
                }
                fit.prepare(&step.augmentation, cases, factor, V::splat(f64::INFINITY), scratch);
            }
        })
    }

    /// Replaces the outcome at the end of the interval by the augmented outcome at its start.
    pub fn augment(
        &mut self,
        rows: &CountingRows,
        fitted: Fitted<V>,
        cases: &[V],
        following: &mut Following<V>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            // In a resample, nobody may remain uncensored through the last steps. Those then take the mean
            // of the patients whose uncensored follow-up ended latest.
            let mut latest = V::zero();
            for (step, fit) in rows.steps.iter().zip(&mut self.steps) {
                let (mut sum, mut weight) = (V::zero(), V::zero());
                for span in &step.uncensored {
                    if rows.cell.get(span.last as usize + 1) != Some(&span.cell) {
                        sum += following.expected[span.cell as usize];
                        weight += cases[span.cell as usize];
                    }
                }
                latest = weight.choose(sum / weight, latest);
                fit.fallback = latest;
            }
            for (step, fit) in rows.steps.iter().zip(&mut self.steps).rev() {
                fit.augment(&step.augmentation, untruncated(fitted), cases, following, scratch);
            }
        })
    }
}

impl CountingFit<f64> {
    /// The steps' augmentations, in order of time.
    pub fn augmentations<'a>(
        &'a self,
        rows: &'a CountingRows,
    ) -> impl DoubleEndedIterator<Item = (&'a Augmentation, &'a AugmentationFit<f64>)> {
        rows.steps.iter().map(|step| &step.augmentation).zip(&self.steps)
    }

    /// Carries derivatives back through [`Self::augment`]. Adds to `d_cases`, and returns the derivatives
    /// with respect to the rows' log inverse probabilities.
    pub fn pull_back_steps(
        &self,
        rows: &CountingRows,
        fitted: Fitted<f64>,
        cap: f64,
        cases: &[f64],
        d: &mut Following<f64>,
        d_cases: &mut [f64],
    ) -> Vec<f64> {
        let (mut d_log, mut product) = (zeros(rows.count()), filled(1.0, cases.len()));
        for (step, fit) in rows.steps.iter().zip(&self.steps) {
            let d_factor = fit.pull_back(&step.augmentation, untruncated(fitted), cases, d, d_cases).log;
            for span in &step.uncensored {
                let (cell, before) = (span.cell as usize, product[span.cell as usize]);
                product[cell] = span.extend(before, &self.inverse);
                if product[cell] < cap {
                    d_log[span.rows()].fill(d_factor[cell]);
                } else if before < cap {
                    // The step that reaches the cap has the cap over the earlier rows' product as its factor.
                    let earlier =
                        (0..span.first as usize).rev().take_while(|&row| rows.cell[row] == span.cell);
                    earlier.for_each(|row| d_log[row] -= d_factor[cell]);
                }
            }
        }
        d_log
    }

    /// Adds to the derivatives with respect to the cells' case weights, given those with respect to the
    /// rows' log inverse probabilities.
    pub fn pull_back(
        &self,
        rows: &CountingRows,
        (model, fit): Fitted<f64>,
        log: Vec<f64>,
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let mut d_rows = zeros(rows.count());
        model.pull_back(
            fit,
            &CensoringDerivatives { log, own: Vec::new() },
            &self.cases,
            &mut d_rows,
            scratch,
        );
        rows.cell.iter().zip(d_rows).for_each(|(&cell, d)| d_cases[cell as usize] += d);
    }
}
