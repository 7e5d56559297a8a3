//! Bootstrap resamples, as the number of times that each unit is drawn.
//!
//! Every resample has a random number generator of its own, keyed by the seed and by which resample
//! it is. So neither the order of the work nor the thread that does it can change a resample.

use rand::distr::{Distribution, Uniform};
use rand::rand_core::{impls, RngCore, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// An independent sequence of resamples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    /// The ordinary bootstrap, and the adaptive one's resamples of size n.
    First,
    /// The adaptive bootstrap's last resamples, of size m.
    Final,
    /// The inner resamples of resample `outer` of the first stream, at one `step` of the search for alpha.
    Within { step: usize, outer: usize },
}

/// A random number generator that uses both halves of each 64-bit word, the low one first.
pub(crate) struct Sampler {
    words: Xoshiro256PlusPlus,
    spare: Option<u32>,
}

impl RngCore for Sampler {
    #[inline(always)]
    fn next_u32(&mut self) -> u32 {
        self.spare.take().unwrap_or_else(|| {
            let word = self.words.next_u64();
            self.spare = Some((word >> 32) as u32);
            word as u32
        })
    }

    fn next_u64(&mut self) -> u64 {
        impls::next_u64_via_u32(self)
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        impls::fill_bytes_via_next(self, bytes);
    }
}

impl Sampler {
    pub fn new(seed: u64, stream: Stream, index: usize) -> Self {
        let path = match stream {
            Stream::First => [0, 0, index],
            Stream::Final => [1, 0, index],
            Stream::Within { step, outer } => [2 + step, outer, index],
        };
        let mix = |state: u64| SplitMix64::seed_from_u64(state).next_u64();
        let key = path.iter().fold(mix(seed), |key, &part| mix(key ^ part as u64));
        Self { words: Xoshiro256PlusPlus::seed_from_u64(key), spare: None }
    }

    /// Calls `take` with `size` uniform draws from `0..units`.
    #[inline(always)]
    pub fn draw(mut self, units: usize, size: usize, mut take: impl FnMut(usize)) {
        let Ok(uniform) = Uniform::new(0, units as u32) else { return };
        // In pairs, the compiler can see which half each draw takes.
        for _ in 0..size / 2 {
            take(uniform.sample(&mut self) as usize);
            take(uniform.sample(&mut self) as usize);
        }
        if size % 2 == 1 {
            take(uniform.sample(&mut self) as usize);
        }
    }
}

/// The units of resample `outer` of the first stream, as drawn.
pub(crate) fn outer_units(seed: u64, outer: usize, units: usize, drawn: &mut Vec<u32>) {
    drawn.clear();
    Sampler::new(seed, Stream::First, outer).draw(units, units, |unit| drawn.push(unit as u32));
}

/// How many times each unit is in a resample of `size`. There must be at least one unit.
pub fn resample_counts(seed: u64, stream: Stream, index: usize, units: usize, size: usize) -> Vec<u32> {
    let mut pool: Vec<u32> = (0..units as u32).collect();
    if let Stream::Within { outer, .. } = stream {
        outer_units(seed, outer, units, &mut pool);
    }
    let mut counts = vec![0; units];
    Sampler::new(seed, stream, index).draw(units, size, |draw| counts[pool[draw] as usize] += 1);
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Users rely on a seed to reproduce its replicates, so a new version of rand must not change the
    /// draws.
    #[test]
    fn draws_multiply_each_half_and_reject_the_low_remainders() {
        for units in [1u32, 7, 300, 1_500_000_000] {
            let mut words = Sampler::new(3, Stream::First, 5).words;
            let halves =
                std::iter::repeat_with(|| words.next_u64()).flat_map(|word| [word & 0xFFFF_FFFF, word >> 32]);
            let kept = halves
                .map(|half| half * u64::from(units))
                .filter(|&x| x as u32 >= units.wrapping_neg() % units);
            let mut drawn = Vec::new();
            Sampler::new(3, Stream::First, 5).draw(units as usize, 1001, |unit| drawn.push(unit as u64));
            assert_eq!(drawn, kept.map(|product| product >> 32).take(1001).collect::<Vec<_>>());
        }
    }

    #[test]
    fn counts_are_multinomial() {
        let (units, size, resamples) = (7, 21, 20_000);
        let (mut sums, mut squares) = (vec![0.0; units], vec![0.0; units]);
        for index in 0..resamples {
            let counts = resample_counts(5, Stream::First, index, units, size);
            assert_eq!(counts.iter().sum::<u32>() as usize, size);
            for (unit, count) in counts.into_iter().map(f64::from).enumerate() {
                sums[unit] += count / resamples as f64;
                squares[unit] += (count - 3.0).powi(2) / resamples as f64;
            }
        }
        // Five standard errors of the mean, 3, and of the variance, 18/7.
        assert!(sums.iter().all(|mean| (mean - 3.0).abs() < 0.057));
        assert!(squares.iter().all(|variance| (variance - 18.0 / 7.0).abs() < 0.14));
    }

    #[test]
    fn an_inner_resample_stays_within_its_outer_one() {
        let outer = resample_counts(9, Stream::First, 4, 50, 50);
        let inner = resample_counts(9, Stream::Within { step: 1, outer: 4 }, 0, 50, 500);
        assert!(outer.contains(&0));
        assert!(outer.iter().zip(&inner).all(|(&outer, &inner)| outer > 0 || inner == 0));
    }
}
