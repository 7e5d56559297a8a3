//! The cost of a split: a multiple of the standard error of the sum of the augmented scores.
//!
//! A split is kept only if it adds more than that to the sum of the scores, so a tree stops growing
//! where the rest of its gain could be noise.

use crate::arithmetic::memory::{collected, zeros};

pub struct Pruning {
    /// The number of standard errors that a split costs.
    multiple: f64,
    /// Each row's cluster, or the row itself if there are no clusters.
    unit: Vec<u32>,
    units: usize,
}

/// A row's part in the sum of the scores.
pub struct Share {
    /// Its weight in the mean of the scores, over all its copies.
    pub weight: f64,
    /// How often its unit was drawn: one, except in a resample. Each copy is a unit of its own.
    pub copies: f64,
}

impl Pruning {
    /// `cluster` is numbered from zero, and has a value for each of the `rows`.
    pub fn new(multiple: f64, cluster: Option<&[f64]>, rows: usize) -> Self {
        let unit = collected((0..rows).map(|row| cluster.map_or(row as u32, |ids| ids[row] as u32)));
        Self { multiple, units: unit.iter().max().map_or(0, |&last| last as usize + 1), unit }
    }

    /// The cost of a split. `score(row, k)` is a row's weighted score for treatment `k` of the `parts`, and
    /// their standard errors are averaged. As in the sandwich, the units are taken to be independent.
    pub fn cost(
        &self,
        parts: usize,
        share: impl Fn(usize) -> Share,
        score: impl Fn(usize, usize) -> f64,
    ) -> f64 {
        let rows = collected((0..self.unit.len()).filter(|&row| share(row).weight > 0.0));
        let weight: f64 = rows.iter().map(|&row| share(row).weight).sum();
        let error = |k: usize| {
            let mean = rows.iter().map(|&row| score(row, k)).sum::<f64>() / weight;
            let mut deviations: Vec<f64> = zeros(self.units);
            for &row in &rows {
                let Share { weight, copies } = share(row);
                deviations[self.unit[row] as usize] += (score(row, k) - weight * mean) / copies.sqrt();
            }
            deviations.iter().map(|x| x * x).sum::<f64>().sqrt()
        };
        self.multiple * (0..parts).map(error).sum::<f64>() / parts as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cost(cluster: Option<&[f64]>, scores: &[f64], copies: &[f64]) -> f64 {
        let share = |row: usize| Share { weight: copies[row], copies: copies[row] };
        Pruning::new(0.5, cluster, scores.len()).cost(1, share, |row, _| copies[row] * scores[row])
    }

    #[test]
    fn is_a_multiple_of_the_standard_error_of_the_sum() {
        // The deviations from the mean are -2, -1, 0 and 3, and the clusters' are -3 and 3.
        let scores = [1.0, 2.0, 3.0, 6.0];
        assert_eq!(cost(None, &scores, &[1.0; 4]), 0.5 * 14f64.sqrt());
        assert_eq!(cost(Some(&[0.0, 0.0, 1.0, 1.0]), &scores, &[1.0; 4]), 0.5 * 18f64.sqrt());
    }

    #[test]
    fn a_resample_costs_what_its_rows_would() {
        let written_out = cost(None, &[1.0, 1.0, 1.0, 6.0], &[1.0; 4]);
        assert!((cost(None, &[1.0, 2.0, 6.0], &[3.0, 0.0, 1.0]) - written_out).abs() < 1e-12);
    }
}
