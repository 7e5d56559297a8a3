//! Cox's model of the time to censoring, or its product-limit curve.
//!
//! The rows are the members in order of stratum and time. At a tied time those
//! who stayed come first, and so have left the risk set before the others are lost.

use super::*;
use crate::arithmetic::kernels::{exp, Table};
use crate::arithmetic::lanes::total;
use crate::data::basis::Basis;
use crate::data::input::CoxInput;
use crate::models::newton::{Likelihood, Newton};

/// Risk sets whose means are taken from the information together.
const BATCH: usize = 4;

/// Rows that share a cumulative hazard: those lost at one time, from `start`,
/// and then from `stayed` those who leave before the next loss.
struct Segment {
    start: usize,
    stayed: usize,
    end: usize,
    opens_stratum: bool,
}

pub struct Cox {
    basis: Basis,
    /// The design less its intercept, which leaves it centred.
    table: Table,
    cell: Vec<u32>,
    segments: Vec<Segment>,
    product_limit: bool,
    /// If the spell has cuts: each cell's row, and its stratum.
    places: Vec<[u32; 2]>,
    /// By cut and stratum, the last segment whose losses come before it.
    before: Vec<Vec<Option<u32>>>,
}

/// What a segment's losses say.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Step<V> {
    /// One over the risk of all who are at risk; zero if nobody is.
    per_risk: V,
    /// The risk of those who are left afterwards.
    left: V,
    hazard: V,
}

/// The bound keeps the weight of a cell outside the resample finite.
#[inline(always)]
fn inverse_survival<V: Lanes>(cumulative_hazard: V) -> V {
    exp(cumulative_hazard.smaller(V::splat(30.0)))
}

pub struct CoxFit<V> {
    newton: Newton<V>,
    steps: Vec<Step<V>>,
    log_risk: Vec<V>,
    /// Each row's relative risk, if the spell has cuts.
    relative: Vec<V>,
    /// After each segment's losses: the cumulative hazard, or one over the product-limit curve.
    curve: Vec<V>,
    sums: Vec<V>,
    /// For each column, some risk sets' sums and the same times a factor.
    batch: Vec<[[V; BATCH]; 2]>,
}

impl Cox {
    pub fn new(cells: &Cells, spell: &SpellInput, input: &CoxInput) -> Result<Self, Error> {
        let members = (0..).zip(&*cells.example).filter(|(_, &row)| spell.member[row as usize] > 0.0);
        let mut rows: Vec<([f64; 3], u32)> = collected(members.map(|(cell, &row)| {
            ([input.stratum[row as usize], input.time[row as usize], 1.0 - spell.stayed[row as usize]], cell)
        }));
        rows.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        let mut segments: Vec<Segment> = with_capacity(rows.len());
        for (i, (key, _)) in rows.iter().enumerate() {
            let (opens_stratum, lost) = (i == 0 || rows[i - 1].0[0] != key[0], key[2] > 0.0);
            if opens_stratum || (lost && rows[i - 1].0 != *key) {
                segments.push(Segment { start: i, stayed: i, end: i, opens_stratum });
            }
            if let Some(segment) = segments.last_mut() {
                segment.stayed += usize::from(lost);
                segment.end += 1;
            }
        }
        let cuts = cuts_of(spell);
        let mut places = zeros(if cuts.is_empty() { 0 } else { cells.example.len() });
        let mut before = vec![Vec::new(); cuts.len()];
        for (g, segment) in (0..).zip(&segments).filter(|_| !cuts.is_empty()) {
            for (latest, &cut) in before.iter_mut().zip(cuts) {
                latest.extend(segment.opens_stratum.then_some(None));
                if let Some(latest) = latest.last_mut().filter(|_| rows[segment.start].0[1] < cut) {
                    *latest = Some(g);
                }
            }
            (segment.start..segment.end)
                .for_each(|i| places[rows[i].1 as usize] = [i, before[0].len() - 1].map(|x| x as u32));
        }
        let cell: Vec<u32> = collected(rows.into_iter().map(|(_, cell)| cell));
        let linear = cells.linear(&spell.design)?;
        let (design, width) = (&linear.design, linear.basis.rank().saturating_sub(1));
        let table = Table::from_rows(cell.len(), width, &|i, out| {
            out.copy_from_slice(&design.table.row(design.row_of[cell[i] as usize] as usize)[1..]);
        });
        Ok(Self {
            basis: linear.basis.clone(),
            table,
            cell,
            segments,
            product_limit: spell.design.is_empty(),
            places,
            before,
        })
    }

    /// Sums `value(row)` over each segment's risk set, from the last segment to
    /// the first. `visit` gets the sums without and with the segment's losses.
    #[inline(always)]
    fn risk_sets<V: Lanes>(&self, value: &[V], mut visit: impl FnMut(usize, V, V)) {
        let mut sum = V::zero();
        for (g, segment) in self.segments.iter().enumerate().rev() {
            let left = sum + total(&value[segment.stayed..segment.end]);
            sum = left + total(&value[segment.start..segment.stayed]);
            visit(g, left, sum);
            if segment.opens_stratum {
                sum = V::zero();
            }
        }
    }

    /// Gives each row the sum of `term(segment)` over the risk sets that it is in.
    fn accumulated(&self, term: impl Fn(usize) -> f64) -> Vec<f64> {
        let (mut values, mut sum) = (zeros(self.cell.len()), 0.0);
        for (g, segment) in self.segments.iter().enumerate() {
            sum = term(g) + if segment.opens_stratum { 0.0 } else { sum };
            values[segment.start..segment.end].fill(sum);
        }
        values
    }
}

struct Rows<'a, V> {
    model: &'a Cox,
    weights: &'a [V],
    log_risk: &'a mut [V],
    /// Each row's weight times its relative risk.
    risk: &'a mut [V],
    change: &'a mut [V],
    expected: &'a mut [V],
    steps: &'a mut [Step<V>],
    sums: &'a mut [V],
    batch: &'a mut [[[V; BATCH]; 2]],
}

impl<V: Lanes> Rows<'_, V> {
    fn find_hazards(&mut self) {
        vectorized!(V, {
            for ((risk, &weight), &log_risk) in self.risk.iter_mut().zip(self.weights).zip(&*self.log_risk) {
                *risk = weight * exp(log_risk);
            }
            let (model, weights, steps) = (self.model, self.weights, &mut *self.steps);
            model.risk_sets(
                self.risk,
                #[inline(always)]
                |g, left, sum| {
                    let (segment, per_risk) = (&model.segments[g], sum.choose(V::one() / sum, V::zero()));
                    steps[g] = Step {
                        per_risk,
                        left,
                        hazard: total(&weights[segment.start..segment.stayed]) * per_risk,
                    };
                },
            );
        })
    }

    /// Takes from the information each loss's outer product of its risk set's mean.
    #[inline(always)]
    fn take_means(&mut self, information: &mut [V]) {
        let (table, width) = (&self.model.table, self.sums.len());
        self.sums.fill(V::zeroed());
        for (segments, steps) in self.model.segments.rchunks(BATCH).zip(self.steps.rchunks(BATCH)) {
            if segments.len() < BATCH {
                self.batch.fill([[V::zero(); BATCH]; 2]);
            }
            for (b, (segment, step)) in segments.iter().zip(steps).enumerate().rev() {
                for i in segment.start..segment.end {
                    for (sum, &x) in self.sums.iter_mut().zip(table.row(i)) {
                        *sum = self.risk[i].times_plus(V::splat(x), *sum);
                    }
                }
                let factor = V::zero() - step.hazard * step.per_risk;
                for (column, &sum) in self.batch.iter_mut().zip(&*self.sums) {
                    (column[0][b], column[1][b]) = (sum, sum * factor);
                }
                if segment.opens_stratum {
                    self.sums.fill(V::zeroed());
                }
            }
            for (j, line) in information.chunks_exact_mut(width).enumerate() {
                let scaled = self.batch[j][1];
                for (entry, column) in line[j..].iter_mut().zip(&self.batch[j..]) {
                    for (&scaled, &sum) in scaled.iter().zip(&column[0]) {
                        *entry = scaled.times_plus(sum, *entry);
                    }
                }
            }
        }
    }
}

impl<V: Lanes> Likelihood<V> for Rows<'_, V> {
    fn slope(&mut self, gradient: &mut [V], information: Option<&mut [V]>) {
        self.find_hazards();
        vectorized!(V, {
            let mut cumulative = V::zero();
            for (segment, step) in self.model.segments.iter().zip(&*self.steps) {
                cumulative = if segment.opens_stratum { step.hazard } else { cumulative + step.hazard };
                for i in segment.start..segment.end {
                    self.expected[i] = self.risk[i] * cumulative;
                    self.change[i] =
                        if i < segment.stayed { self.weights[i] } else { V::zero() } - self.expected[i];
                }
            }
            self.model.table.add_transposed(0, 0, self.change, gradient);
            if let Some(information) = information {
                self.model.table.add_gram(0, gradient.len(), gradient.len(), self.expected, information);
                self.take_means(information);
            }
        })
    }

    fn propose(&mut self, step: &[V]) -> V {
        vectorized!(V, {
            self.model.table.multiply(0, step, self.change);
            let mut largest = V::zero();
            for (&change, &weight) in self.change.iter().zip(self.weights) {
                largest = largest.larger(weight.choose(change.magnitude(), V::zero()));
            }
            largest
        })
    }

    fn take(&mut self, length: V) {
        vectorized!(V, {
            for (log_risk, &change) in self.log_risk.iter_mut().zip(&*self.change) {
                *log_risk = length.times_plus(change, *log_risk);
            }
        })
    }
}

impl Staying for Cox {
    type Fit<V: Lanes> = CoxFit<V>;

    fn new_fit<V: Lanes>(&self) -> CoxFit<V> {
        let width = self.table.width();
        CoxFit {
            newton: Newton::new(width),
            steps: zeros(self.segments.len()),
            log_risk: zeros(self.cell.len()),
            relative: zeros(if self.before.is_empty() { 0 } else { self.cell.len() }),
            curve: zeros(self.segments.len()),
            sums: zeros(width),
            batch: zeros(width),
        }
    }

    fn fit<V: Lanes>(
        &self,
        fit: &mut CoxFit<V>,
        cases: &[V],
        start: Option<&CoxFit<f64>>,
        inverse: &mut [V],
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            let Scratch { rows: weights, spare_a: risk, spare_b: change, spare_c: expected, .. } = scratch;
            let [weights, risk, change, expected] =
                [weights, risk, change, expected].map(|own| &mut own[..self.cell.len()]);
            weights.iter_mut().zip(&self.cell).for_each(|(weight, &cell)| *weight = cases[cell as usize]);
            let mut lost = V::zero();
            for segment in &self.segments {
                lost += total(&weights[segment.start..segment.stayed]);
            }
            let CoxFit { newton, steps, log_risk, relative, curve, sums, batch } = fit;
            log_risk.fill(V::zeroed());
            let mut rows =
                Rows { model: self, weights, log_risk, risk, change, expected, steps, sums, batch };
            newton.maximise(&mut rows, lost, start.map(|start| &start.newton));
            rows.find_hazards();

            let (mut cumulative, mut product) = (V::zero(), V::one());
            relative.iter_mut().zip(&*log_risk).for_each(|(relative, &log_risk)| *relative = exp(log_risk));
            for ((segment, step), curve) in self.segments.iter().zip(&*steps).zip(curve) {
                if segment.opens_stratum {
                    (cumulative, product) = (V::zero(), V::one());
                }
                cumulative += step.hazard;
                product = step.left.choose(product / (step.left * step.per_risk), product);
                *curve = if self.product_limit { product } else { cumulative };
                for i in segment.stayed..segment.end {
                    let own = if self.product_limit {
                        product
                    } else {
                        inverse_survival(cumulative * exp(log_risk[i]))
                    };
                    inverse[self.cell[i] as usize] = own;
                }
            }
            newton.converged
        })
    }

    fn inverse_at<V: Lanes>(&self, fit: &CoxFit<V>, cut: usize, cells: &[u32], inverse: &mut [V]) {
        vectorized!(V, {
            for (inverse, &cell) in inverse.iter_mut().zip(cells) {
                let [row, stratum] = self.places[cell as usize];
                *inverse = match self.before[cut][stratum as usize] {
                    None => V::one(),
                    Some(g) if self.product_limit => fit.curve[g as usize],
                    Some(g) => inverse_survival(fit.curve[g as usize] * fit.relative[row as usize]),
                };
            }
        })
    }

    /// It gathers the derivatives in each row's log risk, and then in each segment's cumulative hazard.
    fn pull_back_at(&self, fit: &CoxFit<f64>, cut: usize, cells: &[u32], d_log: &[f64], own: &mut Vec<f64>) {
        own.resize(self.cell.len() + self.segments.len(), 0.0);
        for (&cell, d_log) in cells.iter().zip(d_log) {
            let [row, stratum] = self.places[cell as usize].map(|x| x as usize);
            if let Some(g) = self.before[cut][stratum].map(|g| g as usize) {
                own[row] += d_log * fit.relative[row] * fit.curve[g];
                own[self.cell.len() + g] += d_log * fit.relative[row];
            }
        }
    }

    fn pull_back(
        &self,
        fit: &CoxFit<f64>,
        StayingDerivatives { log: d_log, own }: &StayingDerivatives,
        cases: &[f64],
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let Scratch { rows: relative, spare_a: risk, spare_b: d_cumulative, spare_c: along, .. } = scratch;
        let [relative, risk, d_cumulative, along] =
            [relative, risk, d_cumulative, along].map(|own| &mut own[..self.cell.len()]);
        for (i, cell) in self.cell.iter().map(|&cell| cell as usize).enumerate() {
            relative[i] = exp(fit.log_risk[i]);
            (risk[i], d_cumulative[i]) = (cases[cell] * relative[i], d_log[cell] * relative[i]);
        }
        // The derivative in the weight that each segment loses, with its risk set fixed.
        let (steps, mut d_lost) = (&fit.steps, zeros::<f64>(self.segments.len()));
        let mut at_cuts = 0.0;
        self.risk_sets(d_cumulative, |g, sum, _| {
            at_cuts += own.get(self.cell.len() + g).unwrap_or(&0.0);
            let sum = sum + at_cuts;
            if self.segments[g].opens_stratum {
                at_cuts = 0.0;
            }
            d_lost[g] =
                if self.product_limit && sum != 0.0 { sum / steps[g].left } else { sum * steps[g].per_risk };
        });
        let cumulative = self.accumulated(|g| steps[g].hazard);
        let d_risk = self.accumulated(|g| -d_lost[g] * steps[g].hazard);
        for (i, d_log_risk) in along.iter_mut().enumerate() {
            *d_log_risk = d_cumulative[i] * cumulative[i] + d_risk[i] * risk[i] + own.get(i).unwrap_or(&0.0);
        }
        let mut direction = zeros(self.table.width());
        self.table.add_transposed(0, 0, along, &mut direction);
        fit.newton.information.solve(&mut direction);
        self.table.multiply(0, &direction, along);

        // A row's score is its distance from the mean of each risk set that it is in.
        let mut means = zeros::<f64>(self.segments.len());
        risk.iter_mut().zip(&*along).for_each(|(risk, along)| *risk *= along);
        self.risk_sets(risk, |g, _, sum| means[g] = sum * steps[g].per_risk);
        let mean_hazard = self.accumulated(|g| means[g] * steps[g].hazard);
        for (g, segment) in self.segments.iter().enumerate() {
            for i in segment.start..segment.end {
                let own = if i < segment.stayed { d_lost[g] + along[i] - means[g] } else { 0.0 };
                d_cases[self.cell[i] as usize] +=
                    own + relative[i] * (d_risk[i] + mean_hazard[i] - along[i] * cumulative[i]);
            }
        }
    }

    fn report(&self, fit: &CoxFit<f64>) -> ModelReport {
        let coefficients = [&[0.0], &fit.newton.coefficients[..]].concat();
        ModelReport { converged: fit.newton.converged.any(), ..ModelReport::new(&self.basis, &coefficients) }
    }
}
