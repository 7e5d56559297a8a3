//! The risk sets of the censoring times, and the Breslow and Kaplan-Meier estimates on them.
//!
//! The rows are in order of stratum and time. At a tied time the uncensored rows
//! come first, and so have left the risk set before the others are censored.
//!
//! With delayed entry, each sum is first taken as if every row were at risk from time zero, and the
//! rows that had not yet entered are then subtracted.

use std::ops::Range;

use crate::arithmetic::kernels::exp;
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::arithmetic::memory::{collected, with_capacity};

/// A patient's follow-up. The fields are in the order in which rows are sorted.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Exit {
    pub stratum: f64,
    pub time: f64,
    pub censored: bool,
    /// The cell, or the caller's row, that this describes.
    pub index: u32,
}

/// Puts the rows in the order that the risk sets need.
pub fn sorted(rows: impl Iterator<Item = Exit>) -> Vec<Exit> {
    let mut rows = collected(rows);
    rows.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    rows
}

/// Rows that share a cumulative hazard: from `start`, those censored at one time, and then
/// from `uncensored`, those who leave the risk set uncensored before the next censoring time.
pub struct Segment {
    pub start: usize,
    pub uncensored: usize,
    pub end: usize,
    pub opens_stratum: bool,
}

/// The jump in the baseline hazard at a segment's censoring time. A row's risk is its case
/// weight times its hazard ratio.
#[derive(Clone, Copy, bytemuck::Zeroable)]
pub struct Jump<V> {
    /// One over the total risk of the risk set; zero if it is empty.
    pub per_risk: V,
    /// The total risk of the rows that are still at risk afterwards.
    pub left: V,
    pub hazard: V,
}

pub struct RiskSets {
    pub segments: Vec<Segment>,
    /// Whether the curve is Kaplan and Meier's, and not Breslow's.
    pub product_limit: bool,
    /// The rows that enter after a censoring time, in order of the last segment whose risk set they miss.
    late: Vec<u32>,
    /// Where each segment's rows begin in `late`, and where the last ones end; empty if none is late.
    late_starts: Vec<usize>,
}

impl RiskSets {
    /// `rows` must be [`sorted`].
    pub fn new(rows: &[Exit], product_limit: bool) -> Self {
        let mut segments: Vec<Segment> = with_capacity(rows.len());
        for (i, row) in rows.iter().enumerate() {
            let opens_stratum = i == 0 || rows[i - 1].stratum != row.stratum;
            if opens_stratum || (row.censored && !(rows[i - 1].censored && rows[i - 1].time == row.time)) {
                segments.push(Segment { start: i, uncensored: i, end: i, opens_stratum });
            }
            if let Some(segment) = segments.last_mut() {
                segment.uncensored += usize::from(row.censored);
                segment.end += 1;
            }
        }
        Self { segments, product_limit, late: Vec::new(), late_starts: Vec::new() }
    }

    /// Keeps each row out of the risk sets that come strictly before its time of `entry`.
    pub fn with_entry(mut self, rows: &[Exit], entry: impl Fn(&Exit) -> f64) -> Self {
        let mut late: Vec<(usize, u32)> = with_capacity(rows.len());
        for stratum in self.strata() {
            for i in self.rows(&stratum) {
                let missed = self.last_before(rows, &stratum, entry(&rows[i]).min(rows[i].time));
                late.extend(missed.map(|g| (g, i as u32)));
            }
        }
        late.sort_unstable();
        if !late.is_empty() {
            let start = |g| late.partition_point(|row| row.0 < g);
            self.late_starts = collected((0..=self.segments.len()).map(start));
            self.late = collected(late.iter().map(|row| row.1));
        }
        self
    }

    #[inline(always)]
    pub fn has_late_entry(&self) -> bool {
        !self.late.is_empty()
    }

    /// The rows that enter after segment `g`'s censoring time, and no later than the next.
    #[inline(always)]
    pub fn entering(&self, g: usize) -> impl Iterator<Item = usize> + '_ {
        let own = self.late_starts.get(g..g + 2).map_or(&[][..], |ends| &self.late[ends[0]..ends[1]]);
        own.iter().map(|&i| i as usize)
    }

    /// The segments of each stratum.
    pub fn strata(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        self.segments.chunk_by(|_, next| !next.opens_stratum).scan(0, |end, own| {
            *end += own.len();
            Some(*end - own.len()..*end)
        })
    }

    /// The rows of a stratum.
    pub fn rows(&self, stratum: &Range<usize>) -> Range<usize> {
        self.segments[stratum.start].start..self.segments[stratum.end - 1].end
    }

    /// The last segment of a stratum that starts strictly before `time`, if any does.
    pub fn last_before(&self, rows: &[Exit], stratum: &Range<usize>, time: f64) -> Option<usize> {
        let earlier = self.segments[stratum.clone()].partition_point(|own| rows[own.start].time < time);
        earlier.checked_sub(1).map(|last| stratum.start + last)
    }

    /// Sums the rows' values over each segment's risk set, from the last segment to the first.
    /// `visit` gets the segment's number, and the sums without and with its censored rows.
    #[inline(always)]
    pub fn sum<V: Lanes>(&self, value: &[V], mut visit: impl FnMut(usize, V, V)) {
        let mut sum = V::zero();
        for (g, segment) in self.segments.iter().enumerate().rev() {
            let mut left = sum + total(&value[segment.uncensored..segment.end]);
            for i in self.entering(g) {
                left = left - value[i];
            }
            sum = left + total(&value[segment.start..segment.uncensored]);
            visit(g, left, sum);
            if segment.opens_stratum {
                sum = V::zero();
            }
        }
    }

    /// Gives each row the sum of `term(segment)` over the risk sets that it is in.
    pub fn accumulated(&self, term: impl Fn(usize) -> f64) -> Vec<f64> {
        let (mut values, mut sum) = (zeros(self.segments.last().map_or(0, |last| last.end)), 0.0);
        for (g, segment) in self.segments.iter().enumerate() {
            sum = term(g) + if segment.opens_stratum { 0.0 } else { sum };
            values[segment.start..segment.end].iter_mut().for_each(|value| *value += sum);
            self.entering(g).for_each(|i| values[i] -= sum);
        }
        values
    }

    /// Writes each row's risk, and each segment's jump by Breslow's estimator.
    pub fn write_jumps<V: Lanes>(
        &self,
        weights: &[V],
        log_risk: &[V],
        risk: &mut [V],
        jumps: &mut [Jump<V>],
    ) {
        vectorized!(V, {
            for ((risk, &weight), &log_risk) in risk.iter_mut().zip(weights).zip(log_risk) {
                *risk = weight * exp(log_risk);
            }
            self.sum(
                risk,
                #[inline(always)]
                |g, left, sum| {
                    let (segment, per_risk) = (&self.segments[g], sum.choose(V::one() / sum, V::zero()));
                    let hazard = total(&weights[segment.start..segment.uncensored]) * per_risk;
                    // Subtracting the late rows leaves rounding error where nobody is left at risk.
                    let left = if self.has_late_entry() {
                        (sum * V::splat(1e-9)).if_below(left, left, V::zero())
                    } else {
                        left
                    };
                    jumps[g] = Jump { per_risk, left, hazard };
                },
            );
        })
    }

    /// Writes the baseline curve just after each segment's censoring time: the cumulative hazard, or one over
    /// the Kaplan-Meier estimate. The latter is held where the estimate falls to zero, to keep it finite.
    #[inline(always)]
    pub fn write_curve<V: Lanes>(&self, jumps: &[Jump<V>], curve: &mut [V]) {
        let (mut cumulative, mut product) = (V::zero(), V::one());
        for ((segment, jump), curve) in self.segments.iter().zip(jumps).zip(curve) {
            if segment.opens_stratum {
                (cumulative, product) = (V::zero(), V::one());
            }
            if self.product_limit {
                product = jump.left.choose(product / (jump.left * jump.per_risk), product);
                *curve = product;
            } else {
                cumulative += jump.hazard;
                *curve = cumulative;
            }
        }
    }

    /// Writes for each row the baseline curve at its entry.
    #[inline(always)]
    pub fn write_entries<V: Lanes>(&self, curve: &[V], entries: &mut [V]) {
        entries.fill(V::splat(f64::from(self.product_limit)));
        for (g, &curve) in curve.iter().enumerate() {
            self.entering(g).for_each(|i| entries[i] = curve);
        }
    }

    /// The baseline curve at a point, if it is started afresh at an earlier one.
    #[inline(always)]
    pub fn since<V: Lanes>(&self, curve: V, entry: V) -> V {
        if self.product_limit {
            curve / entry
        } else {
            curve - entry
        }
    }

    /// One over the probability of remaining uncensored, at a point of the baseline curve.
    /// The bound on the cumulative hazard keeps the weight of a cell outside the resample finite.
    #[inline(always)]
    pub fn inverse_survival<V: Lanes>(&self, curve: V, hazard_ratio: impl FnOnce() -> V) -> V {
        if self.product_limit {
            curve
        } else {
            exp((curve * hazard_ratio()).smaller(V::splat(30.0)))
        }
    }
}

/// Each row's probability of remaining uncensored from its entry until just before its time `to`, given the
/// log hazard ratios of a Cox model that was fitted earlier. Without them it is Kaplan and Meier's.
pub fn survival(
    rows: impl Iterator<Item = Exit>,
    cases: &[f64],
    predictor: Option<&[f64]>,
    entry: Option<&[f64]>,
    to: &[f64],
) -> Vec<f64> {
    let rows = sorted(rows);
    let mut sets = RiskSets::new(&rows, predictor.is_none());
    if let Some(entry) = entry {
        sets = sets.with_entry(&rows, |row| entry[row.index as usize]);
    }
    let weights = collected(rows.iter().map(|row| cases[row.index as usize]));
    // The predictor is centred, as it is during the fit, so that its exponential stays in range.
    let centre = predictor.map_or(0.0, |own| total(own) / own.len() as f64);
    let log_risk =
        collected(rows.iter().map(|row| predictor.map_or(0.0, |own| own[row.index as usize] - centre)));
    let (mut jumps, mut curve) = (zeros(sets.segments.len()), zeros(sets.segments.len()));
    sets.write_jumps(&weights, &log_risk, &mut zeros(rows.len()), &mut jumps);
    sets.write_curve(&jumps, &mut curve);

    let (mut survival, mut entries) = (zeros(rows.len()), zeros(rows.len()));
    sets.write_entries(&curve, &mut entries);
    for stratum in sets.strata() {
        for i in sets.rows(&stratum) {
            let index = rows[i].index as usize;
            survival[index] = match sets.last_before(&rows, &stratum, to[index]) {
                None => 1.0,
                Some(g) if entry.is_some_and(|own| rows[sets.segments[g].start].time < own[index]) => 1.0,
                // Everyone who was still at risk has been censored.
                Some(g) if sets.product_limit && jumps[g].left == 0.0 => 0.0,
                Some(g) => 1.0 / sets.inverse_survival(sets.since(curve[g], entries[i]), || exp(log_risk[i])),
            };
        }
    }
    survival
}
