//! Quantiles of type 7, the default of R's `quantile()`.

use super::lanes::Lanes;

/// The quantile of unweighted values, which it reorders.
pub fn quantile(values: &mut [f64], probability: f64) -> f64 {
    let position = (values.len() - 1) as f64 * probability;
    let (_, &mut low, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let high = above.iter().copied().reduce(f64::min).unwrap_or(low);
    low + position.fract() * (high - low)
}

/// The quantile of `(value, weight)` pairs with positive weights, which it reorders.
///
/// With the values laid out in order, each as wide as its weight, this is their mean over a window of width
/// one. Whole-number weights thus act as frequency weights.
pub fn weighted_quantile(pairs: &mut [(f64, f64)], probability: f64) -> f64 {
    let (total, lightest) =
        pairs.iter().fold((0.0, f64::INFINITY), |(sum, least), &(_, w)| (sum + w, w.min(least)));
    let width = f64::min(total, 1.0);
    let start = (total - width) * (1.0 - probability);
    let descending = |a: &(f64, f64), b: &(f64, f64)| b.0.total_cmp(&a.0);

    // Only the largest few values can reach the window.
    let needed = (((start + width) / lightest).ceil() as usize).min(pairs.len());
    if needed < pairs.len() {
        pairs.select_nth_unstable_by(needed, descending);
    }
    pairs[..needed].sort_unstable_by(descending);
    let (mut passed, mut sum) = (0.0, 0.0);
    for &(value, weight) in &pairs[..needed] {
        sum += value * (f64::min(passed + weight, start + width) - start.max(passed)).max(0.0);
        passed += weight;
    }
    sum / width
}

/// In each lane, the [`weighted_quantile`] of the `items` that have weight there; infinite if none has.
/// `pair(item, lane)` gives a value and its weight, and `pairs` has room for them all.
pub fn lane_quantiles<V: Lanes>(
    items: impl Iterator<Item = usize> + Clone,
    probability: f64,
    pairs: &mut Vec<(f64, f64)>,
    pair: impl Fn(usize, usize) -> (f64, f64),
) -> V {
    let mut quantiles = V::splat(f64::INFINITY);
    for (lane, out) in quantiles.lanes_mut().iter_mut().enumerate() {
        pairs.clear();
        pairs.extend(items.clone().map(|item| pair(item, lane)).filter(|pair| pair.1 > 0.0));
        if !pairs.is_empty() {
            *out = weighted_quantile(pairs, probability);
        }
    }
    quantiles
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn interpolates_between_order_statistics() {
        assert_eq!(quantile(&mut [40.0, 10.0, 30.0, 20.0], 0.25), 17.5);
        assert_eq!(quantile(&mut [40.0, 10.0, 30.0, 20.0], 1.0), 40.0);
        assert_eq!(quantile(&mut [7.0], 0.3), 7.0);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn whole_weights_act_as_repeats(
            items in prop::collection::vec((-5.0..5.0, 1..5usize), 1..30),
            probability in 0.0..=1.0,
        ) {
            let mut repeated: Vec<f64> = items.iter().flat_map(|&(x, times)| vec![x; times]).collect();
            let mut pairs: Vec<_> = items.iter().map(|&(x, times)| (x, times as f64)).collect();
            let gap = weighted_quantile(&mut pairs, probability) - quantile(&mut repeated, probability);
            prop_assert!(gap.abs() < 1e-12);
        }
    }
}
