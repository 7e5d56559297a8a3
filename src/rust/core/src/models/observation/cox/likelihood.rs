//! Cox's partial likelihood, with Breslow's handling of ties.

use super::risk_sets::{Jump, RiskSets};
use crate::arithmetic::kernels::Table;
use crate::arithmetic::lanes::Lanes;
use crate::models::newton::Likelihood;

/// How many risk sets have their terms subtracted from the information matrix together.
pub const BATCH: usize = 4;

pub struct PartialLikelihood<'a, V> {
    pub table: &'a Table,
    pub risk_sets: &'a RiskSets,
    pub weights: &'a [V],
    pub log_risk: &'a mut [V],
    /// Each row's case weight times its hazard ratio.
    pub risk: &'a mut [V],
    pub change: &'a mut [V],
    pub expected: &'a mut [V],
    pub jumps: &'a mut [Jump<V>],
    pub sums: &'a mut [V],
    pub batch: &'a mut [[[V; BATCH]; 2]],
}

impl<V: Lanes> PartialLikelihood<'_, V> {
    pub fn find_hazards(&mut self) {
        self.risk_sets.write_jumps(self.weights, self.log_risk, self.risk, self.jumps);
    }

    /// Subtracts from the information, for each censoring time, the outer product of the risk set's mean
    /// covariates.
    #[inline(always)]
    fn subtract_means(&mut self, information: &mut [V]) {
        let (table, width) = (self.table, self.sums.len());
        self.sums.fill(V::zeroed());
        let mut first = self.jumps.len();
        for (segments, jumps) in self.risk_sets.segments.rchunks(BATCH).zip(self.jumps.rchunks(BATCH)) {
            first -= segments.len();
            if segments.len() < BATCH {
                self.batch.fill([[V::zero(); BATCH]; 2]);
            }
            for (b, (segment, jump)) in segments.iter().zip(jumps).enumerate().rev() {
                for i in segment.start..segment.end {
                    for (sum, &x) in self.sums.iter_mut().zip(table.row(i)) {
                        *sum = self.risk[i].times_plus(V::splat(x), *sum);
                    }
                }
                for i in self.risk_sets.entering(first + b) {
                    for (sum, &x) in self.sums.iter_mut().zip(table.row(i)) {
                        *sum = self.risk[i].times_plus(V::splat(-x), *sum);
                    }
                }
                let factor = V::zero() - jump.hazard * jump.per_risk;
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

impl<V: Lanes> Likelihood<V> for PartialLikelihood<'_, V> {
    fn slope(&mut self, gradient: &mut [V], information: Option<&mut [V]>) {
        self.find_hazards();
        vectorized!(V, {
            let mut cumulative = V::zero();
            for (segment, jump) in self.risk_sets.segments.iter().zip(&*self.jumps) {
                cumulative = if segment.opens_stratum { jump.hazard } else { cumulative + jump.hazard };
                for i in segment.start..segment.end {
                    self.expected[i] = self.risk[i] * cumulative;
                    self.change[i] =
                        if i < segment.uncensored { self.weights[i] } else { V::zero() } - self.expected[i];
                }
            }
            if self.risk_sets.has_late_entry() {
                for (g, (segment, jump)) in self.risk_sets.segments.iter().zip(&*self.jumps).enumerate() {
                    cumulative = if segment.opens_stratum { jump.hazard } else { cumulative + jump.hazard };
                    for i in self.risk_sets.entering(g) {
                        let before_entry = self.risk[i] * cumulative;
                        self.expected[i] = self.expected[i] - before_entry;
                        self.change[i] += before_entry;
                    }
                }
            }
            self.table.add_transposed(0, 0, self.change, gradient);
            if let Some(information) = information {
                self.table.add_gram(0, gradient.len(), gradient.len(), self.expected, information);
                self.subtract_means(information);
            }
        })
    }

    fn propose(&mut self, step: &[V]) -> V {
        vectorized!(V, {
            self.table.multiply(0, step, self.change);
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
