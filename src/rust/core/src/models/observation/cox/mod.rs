//! A Cox model of the time to censoring, or its Kaplan-Meier estimate.

mod likelihood;
pub mod risk_sets;

use super::censoring_model::{cuts_of, CensoringDerivatives, CensoringModel};
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{exp, Table};
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::arithmetic::memory::collected;
use crate::data::basis::Basis;
use crate::data::design::Cells;
use crate::data::input::{CoxInput, IntervalInput};
use crate::data::scratch::Scratch;
use crate::models::newton::Newton;
use crate::models::report::ModelReport;
use likelihood::{PartialLikelihood, BATCH};
use risk_sets::{sorted, Exit, Jump, RiskSets};

pub struct Cox {
    basis: Basis,
    /// The design without its intercept. In the orthonormal basis, the other columns are centred.
    table: Table,
    cell: Vec<u32>,
    risk_sets: RiskSets,
    /// If the interval has cut points: each cell's row, and its stratum.
    places: Vec<[u32; 2]>,
    /// For each cut point and stratum, the last segment whose censoring time is before the cut point.
    before: Vec<Vec<Option<u32>>>,
}

#[derive(Clone)]
pub struct CoxFit<V> {
    newton: Newton<V>,
    jumps: Vec<Jump<V>>,
    log_risk: Vec<V>,
    /// Each row's hazard ratio, if the interval has cut points.
    hazard_ratios: Vec<V>,
    /// The baseline curve by segment; see [`RiskSets::write_curve`].
    curve: Vec<V>,
    sums: Vec<V>,
    /// For each column, the sums over a batch of risk sets, and those sums times their factors in the
    /// information.
    batch: Vec<[[V; BATCH]; 2]>,
}

impl Cox {
    pub fn new(cells: &Cells, interval: &IntervalInput, input: &CoxInput) -> Result<Self, Error> {
        let at_risk = (0..).zip(&*cells.example).filter(|(_, &row)| interval.at_risk[row as usize] > 0.0);
        let rows = sorted(at_risk.map(|(index, &row)| {
            let row = row as usize;
            Exit {
                stratum: input.stratum[row],
                time: input.time[row],
                censored: interval.uncensored[row] == 0.0,
                index,
            }
        }));
        let mut risk_sets = RiskSets::new(&rows, interval.design.is_empty());
        if let Some(entry) = interval.entry {
            risk_sets = risk_sets.with_entry(&rows, |row| entry[cells.example[row.index as usize] as usize]);
        }
        let cuts = cuts_of(interval);
        let mut places = zeros(if cuts.is_empty() { 0 } else { cells.example.len() });
        let mut before = vec![Vec::new(); cuts.len()];
        for (number, stratum) in (0..).zip(risk_sets.strata()).filter(|_| !cuts.is_empty()) {
            for (latest, &cut) in before.iter_mut().zip(cuts) {
                latest.push(risk_sets.last_before(&rows, &stratum, cut).map(|g| g as u32));
            }
            risk_sets.rows(&stratum).for_each(|i| places[rows[i].index as usize] = [i as u32, number]);
        }
        let cell: Vec<u32> = collected(rows.into_iter().map(|row| row.index));
        let linear = cells.linear(&interval.design)?;
        let (design, width) = (&linear.design, linear.basis.rank().saturating_sub(1));
        let table = Table::from_rows(cell.len(), width, &|i, out| {
            out.copy_from_slice(&design.table.row(design.row_of[cell[i] as usize] as usize)[1..]);
        });
        Ok(Self { basis: linear.basis.clone(), table, cell, risk_sets, places, before })
    }
}

impl CensoringModel for Cox {
    type Fit<V: Lanes> = CoxFit<V>;

    fn new_fit<V: Lanes>(&self) -> CoxFit<V> {
        let width = self.table.width();
        CoxFit {
            newton: Newton::new(width),
            jumps: zeros(self.risk_sets.segments.len()),
            log_risk: zeros(self.cell.len()),
            hazard_ratios: zeros(if self.before.is_empty() { 0 } else { self.cell.len() }),
            curve: zeros(self.risk_sets.segments.len()),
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
            let mut censored = V::zero();
            for segment in &self.risk_sets.segments {
                censored += total(&weights[segment.start..segment.uncensored]);
            }
            let CoxFit { newton, jumps, log_risk, hazard_ratios, curve, sums, batch } = fit;
            log_risk.fill(V::zeroed());
            let (table, risk_sets) = (&self.table, &self.risk_sets);
            let mut rows = PartialLikelihood {
                table,
                risk_sets,
                weights,
                log_risk,
                risk,
                change,
                expected,
                jumps,
                sums,
                batch,
            };
            newton.maximise(&mut rows, censored, start.map(|start| &start.newton));
            rows.find_hazards();

            hazard_ratios.iter_mut().zip(&*log_risk).for_each(|(ratio, &log_risk)| *ratio = exp(log_risk));
            risk_sets.write_curve(jumps, curve);
            let (late, entries) = (risk_sets.has_late_entry(), change);
            if late {
                risk_sets.write_entries(curve, entries);
            }
            for (segment, &curve) in risk_sets.segments.iter().zip(&*curve) {
                for i in segment.uncensored..segment.end {
                    inverse[self.cell[i] as usize] = risk_sets.inverse_survival(
                        if late { risk_sets.since(curve, entries[i]) } else { curve },
                        #[inline(always)]
                        || exp(log_risk[i]),
                    );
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
                    Some(g) => self.risk_sets.inverse_survival(
                        fit.curve[g as usize],
                        #[inline(always)]
                        || fit.hazard_ratios[row as usize],
                    ),
                };
            }
        })
    }

    /// Accumulates the derivatives with respect to each row's log hazard ratio, and after them those with
    /// respect to each segment's cumulative hazard.
    fn pull_back_at(&self, fit: &CoxFit<f64>, cut: usize, cells: &[u32], d_log: &[f64], own: &mut Vec<f64>) {
        own.resize(self.cell.len() + self.risk_sets.segments.len(), 0.0);
        for (&cell, d_log) in cells.iter().zip(d_log) {
            let [row, stratum] = self.places[cell as usize].map(|x| x as usize);
            if let Some(g) = self.before[cut][stratum].map(|g| g as usize) {
                own[row] += d_log * fit.hazard_ratios[row] * fit.curve[g];
                own[self.cell.len() + g] += d_log * fit.hazard_ratios[row];
            }
        }
    }

    fn pull_back(
        &self,
        fit: &CoxFit<f64>,
        CensoringDerivatives { log: d_log, own }: &CensoringDerivatives,
        cases: &[f64],
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let Scratch { rows: hazard_ratios, spare_a: risk, spare_b: d_cumulative, spare_c: along, .. } =
            scratch;
        let [hazard_ratios, risk, d_cumulative, along] =
            [hazard_ratios, risk, d_cumulative, along].map(|own| &mut own[..self.cell.len()]);
        for (i, cell) in self.cell.iter().map(|&cell| cell as usize).enumerate() {
            hazard_ratios[i] = exp(fit.log_risk[i]);
            (risk[i], d_cumulative[i]) = (cases[cell] * hazard_ratios[i], d_log[cell] * hazard_ratios[i]);
        }
        // `d_censored` is the derivative with respect to each segment's censored weight, with its risk set
        // held fixed.
        let (jumps, mut d_censored) = (&fit.jumps, zeros::<f64>(self.risk_sets.segments.len()));
        let mut at_cuts = 0.0;
        self.risk_sets.sum(d_cumulative, |g, sum, _| {
            at_cuts += own.get(self.cell.len() + g).unwrap_or(&0.0);
            let sum = sum + at_cuts;
            if self.risk_sets.segments[g].opens_stratum {
                at_cuts = 0.0;
            }
            d_censored[g] = if self.risk_sets.product_limit && jumps[g].left > 0.0 {
                sum / jumps[g].left
            } else {
                sum * jumps[g].per_risk
            };
        });
        let cumulative = self.risk_sets.accumulated(|g| jumps[g].hazard);
        let d_risk = self.risk_sets.accumulated(|g| -d_censored[g] * jumps[g].hazard);
        for (i, d_log_risk) in along.iter_mut().enumerate() {
            *d_log_risk = d_cumulative[i] * cumulative[i] + d_risk[i] * risk[i] + own.get(i).unwrap_or(&0.0);
        }
        let mut direction = zeros(self.table.width());
        self.table.add_transposed(0, 0, along, &mut direction);
        fit.newton.information.solve(&mut direction);
        self.table.multiply(0, &direction, along);

        // A row's score residual depends on its distance from the mean of each risk set that it is in.
        let mut means = zeros::<f64>(self.risk_sets.segments.len());
        risk.iter_mut().zip(&*along).for_each(|(risk, along)| *risk *= along);
        self.risk_sets.sum(risk, |g, _, sum| means[g] = sum * jumps[g].per_risk);
        let mean_hazard = self.risk_sets.accumulated(|g| means[g] * jumps[g].hazard);
        for (g, segment) in self.risk_sets.segments.iter().enumerate() {
            for i in segment.start..segment.end {
                let own = if i < segment.uncensored { d_censored[g] + along[i] - means[g] } else { 0.0 };
                d_cases[self.cell[i] as usize] +=
                    own + hazard_ratios[i] * (d_risk[i] + mean_hazard[i] - along[i] * cumulative[i]);
            }
        }
    }

    fn report(&self, fit: &CoxFit<f64>) -> ModelReport {
        let coefficients = [&[0.0], &fit.newton.coefficients[..]].concat();
        ModelReport { converged: fit.newton.converged.any(), ..ModelReport::new(&self.basis, &coefficients) }
    }
}
