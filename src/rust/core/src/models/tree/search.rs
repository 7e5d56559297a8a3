//! The best tree of a given depth, by exhaustive search over binned variables.
//!
//! A two-way table of sums (a histogram) is enough to evaluate all the splits on two variables, so
//! a tree of depth 2 costs one pass over the rows for each pair. For depth 3, rows are added to
//! every pair's histogram as the root's cut point moves past them.

use crate::arithmetic::arrays::add;
use crate::arithmetic::host::{check_interrupt, share};
use crate::arithmetic::memory::{collected, filled, zeros};

pub const MAX_DEPTH: usize = 3;

/// Rows whose bin of the variable is at most `cut` go left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Split {
    pub variable: u32,
    pub cut: u32,
}

/// Node `i` has the children `2i + 1` and `2i + 2`, and is a leaf if it has no split.
#[derive(Clone, Copy, Debug)]
pub struct Tree {
    /// The total net blip of the leaves' treatments, less the cost of the splits.
    pub value: f64,
    pub splits: [Option<Split>; (1 << MAX_DEPTH) - 1],
}

impl Tree {
    const NONE: Self = Self::leaf(f64::NEG_INFINITY);

    const fn leaf(value: f64) -> Self {
        Self { value, splits: [None; (1 << MAX_DEPTH) - 1] }
    }

    fn join(split: Split, cost: f64, left: &Self, right: &Self) -> Self {
        let (l, r) = (left.splits, right.splits);
        Self {
            value: left.value + right.value - cost,
            splits: [Some(split), l[0], r[0], l[1], l[2], r[1], r[2]],
        }
    }

    /// The node in which a row ends.
    pub fn leaf_of(&self, bin: impl Fn(usize) -> u32) -> usize {
        let mut node = 0;
        while let Some(&Some(Split { variable, cut })) = self.splits.get(node) {
            node = 2 * node + 1 + usize::from(bin(variable as usize) > cut);
        }
        node
    }

    fn size(&self) -> usize {
        self.splits.iter().flatten().count()
    }
}

/// A variable's bin in each row, and its number of bins.
pub struct Binned {
    pub bins: Vec<u32>,
    pub count: usize,
}

pub struct Search<'a> {
    pub variables: &'a [Binned],
    /// For each row, its number of patients and then their total net blip for each treatment but the
    /// reference.
    pub rows: &'a [f64],
    pub width: usize,
    pub min_size: f64,
    /// What each split takes off a tree's value; zero if the tree is not pruned.
    pub split_cost: f64,
    /// A difference in value no larger than this is rounding error.
    pub tolerance: f64,
}

/// The total net blip of the best single treatment for some patients, which is zero for the reference.
/// `sum(k)` is their total in column `k` of the rows.
#[inline(always)]
fn best_net_blip(width: usize, sum: impl Fn(usize) -> f64) -> f64 {
    (1..width).fold(0.0, |best, k| if sum(k) > best { sum(k) } else { best })
}

impl Search<'_> {
    pub fn best(&self, depth: usize) -> Tree {
        let mut total = zeros(self.width);
        self.rows.chunks_exact(self.width).for_each(|row| add(&mut total, row));
        let mut roots = filled(Tree::NONE, self.variables.len());
        share(roots.iter_mut(), |root, out| {
            let mut histogram = Vec::new();
            *out = match depth {
                3 => self.deepest(root),
                _ => self.rooted(root, depth == 2, &mut |other, scan| {
                    histogram = zeros(self.histogram_length(root, other));
                    self.count(root, other, 0..self.rows.len() / self.width, &mut histogram);
                    scan(&histogram);
                }),
            };
        });
        roots
            .iter()
            .fold(Tree::leaf(best_net_blip(self.width, |k| total[k])), |best, tree| self.better(best, tree))
    }

    /// Ties go to the smaller tree, and then to the first.
    fn better(&self, best: Tree, other: &Tree) -> Tree {
        let improvement = other.value - best.value;
        if improvement > self.tolerance || (improvement >= -self.tolerance && other.size() < best.size()) {
            *other
        } else {
            best
        }
    }

    fn histogram_length(&self, first: usize, second: usize) -> usize {
        self.variables[first].count * self.variables[second].count * self.width
    }

    fn count(&self, first: usize, second: usize, rows: impl Iterator<Item = usize>, histogram: &mut [f64]) {
        let (first, second, width) = (&self.variables[first], &self.variables[second], self.width);
        for i in rows {
            let bin = first.bins[i] as usize * second.count + second.bins[i] as usize;
            add(&mut histogram[bin * width..][..width], &self.rows[i * width..][..width]);
        }
    }

    /// The best tree with this variable at its root, and one more level if `deep`. `pairs(other, scan)`
    /// calls `scan` on the histogram of the root and another variable.
    fn rooted(&self, root: usize, deep: bool, pairs: &mut Pairs) -> Tree {
        let mut sides = filled([Tree::NONE; 2], self.variables[root].count - 1);
        for other in if deep { 0..self.variables.len() } else { root..root + 1 } {
            check_interrupt();
            pairs(other, &mut |histogram| match self.width {
                2 => self.scan(2, other, deep, histogram, &mut sides),
                3 => self.scan(3, other, deep, histogram, &mut sides),
                width => self.scan(width, other, deep, histogram, &mut sides),
            });
        }
        self.best_cut(root, &sides)
    }

    fn best_cut(&self, root: usize, sides: &[[Tree; 2]]) -> Tree {
        (0..).zip(sides).fold(Tree::NONE, |best, (cut, [left, right])| {
            self.better(best, &Tree::join(Split { variable: root as u32, cut }, self.split_cost, left, right))
        })
    }

    /// Improves the best subtree on each side of each of the root's cuts, by the cuts of `other`.
    #[inline(always)]
    fn scan(&self, width: usize, other: usize, deep: bool, histogram: &[f64], sides: &mut [[Tree; 2]]) {
        let length = self.variables[other].count * width;
        let (mut all, mut left): (Vec<f64>, Vec<f64>) = (zeros(length), zeros(length));
        histogram.chunks_exact(length).for_each(|line| add(&mut all, line));
        (width..length).for_each(|i| all[i] += all[i - width]);
        let mut running = zeros(width);
        for (line, [best_left, best_right]) in histogram.chunks_exact(length).zip(sides) {
            running.fill(0.0);
            for (left, bin) in left.chunks_exact_mut(width).zip(line.chunks_exact(width)) {
                add(&mut running[..width], bin);
                add(left, &running[..width]);
            }
            let on_left = left[length - width];
            // After an empty bin, a cut point divides the rows just as the previous one did.
            if running[0] > 0.0 && on_left.min(all[length - width] - on_left) >= self.min_size {
                self.improve(width, other, deep, |i| left[i], best_left);
                self.improve(width, other, deep, |i| all[i] - left[i], best_right);
            }
        }
    }

    /// Replaces `best` if a leaf, or a split on this variable, is better. `below` gives the cumulative sums
    /// on one side of the root's split, bin after bin of the variable.
    #[inline(always)]
    fn improve(
        &self,
        width: usize,
        variable: usize,
        deep: bool,
        below: impl Fn(usize) -> f64,
        best: &mut Tree,
    ) {
        let last = (self.variables[variable].count - 1) * width;
        best.value = best.value.max(best_net_blip(width, |k| below(last + k)));
        for first in (0..last).step_by(width).take_while(|&i| deep && below(last) - below(i) >= self.min_size)
        {
            let value = best_net_blip(width, |k| below(first + k))
                + best_net_blip(width, |k| below(last + k) - below(first + k))
                - self.split_cost;
            if value > best.value + self.tolerance && below(first) >= self.min_size {
                best.value = value;
                best.splits[0] = Some(Split { variable: variable as u32, cut: (first / width) as u32 });
            }
        }
    }

    /// The best tree of depth 3 with this variable at its root.
    fn deepest(&self, root: usize) -> Tree {
        let (Binned { bins, count }, variables) = (&self.variables[root], self.variables.len());
        let mut order = collected(0..bins.len());
        order.sort_by_key(|&i| bins[i]);
        let groups: Vec<&[usize]> = order.chunk_by(|&i, &j| bins[i] == bins[j]).collect();
        let patients = |rows: &[usize]| rows.iter().map(|i| self.rows[i * self.width]).sum::<f64>();
        let mut sides = filled([Tree::NONE; 2], count - 1);
        for side in [0, 1] {
            let pairs = (0..variables * variables)
                .map(|k| zeros(self.histogram_length(k / variables, k % variables)));
            let (mut histograms, mut total): (Vec<Vec<f64>>, Vec<f64>) = (pairs.collect(), zeros(self.width));
            let everyone = patients(&order);
            for step in 1..groups.len() {
                let (joining, last_left) = if side == 0 {
                    (step - 1, step - 1)
                } else {
                    (groups.len() - step, groups.len() - step - 1)
                };
                for (k, histogram) in histograms.iter_mut().enumerate() {
                    check_interrupt();
                    self.count(k / variables, k % variables, groups[joining].iter().copied(), histogram);
                }
                groups[joining]
                    .iter()
                    .for_each(|i| add(&mut total, &self.rows[i * self.width..][..self.width]));
                if total[0].min(everyone - total[0]) >= self.min_size {
                    let leaf = Tree::leaf(best_net_blip(self.width, |k| total[k]));
                    sides[bins[groups[last_left][0]] as usize][side] =
                        (0..variables).fold(leaf, |best, first| {
                            let own = &histograms[first * variables..];
                            self.better(best, &self.rooted(first, true, &mut |other, scan| scan(&own[other])))
                        });
                }
            }
        }
        self.best_cut(root, &sides)
    }
}

type Pairs<'a> = dyn FnMut(usize, &mut dyn FnMut(&[f64])) + 'a;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The value and the number of splits of the best tree, by trying every tree.
    fn brute_force(search: &Search, rows: &[usize], depth: usize) -> (f64, usize) {
        let sum = |k| rows.iter().map(|i| search.rows[i * search.width + k]).sum::<f64>();
        let mut best = (best_net_blip(search.width, sum), 0);
        for variable in search.variables.iter().filter(|_| depth > 0) {
            for cut in 0..variable.count as u32 {
                let (left, right): (Vec<usize>, Vec<usize>) =
                    rows.iter().partition(|&&i| variable.bins[i] <= cut);
                if left.len().min(right.len()) as f64 >= search.min_size {
                    let [left, right] = [left, right].map(|rows| brute_force(search, &rows, depth - 1));
                    let own = (left.0 + right.0 - search.split_cost, left.1 + right.1 + 1);
                    best = if own.0 > best.0 || (own.0 == best.0 && own.1 < best.1) { own } else { best };
                }
            }
        }
        best
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        /// Whole-number scores tie often, and exactly.
        #[test]
        fn finds_the_smallest_of_the_best_trees(
            patients in prop::collection::vec(([0..4u32, 0..2u32, 0..5u32], [-3..4i32, -3..4i32, -3..4i32]), 1..30),
            width in 2..5usize,
            depth in 1..4usize,
            min_size in 1..5u32,
            half_cost in 0..6u32,
        ) {
            let variables = [(0, 4), (1, 2), (2, 5)]
                .map(|(v, count)| Binned { bins: patients.iter().map(|own| own.0[v]).collect(), count });
            let row = |net_blips: [i32; 3]| [1].into_iter().chain(net_blips).take(width).map(f64::from);
            let rows: Vec<f64> = patients.iter().flat_map(|own| row(own.1)).collect();
            let (min_size, split_cost) = (f64::from(min_size), f64::from(half_cost) / 2.0);
            let search = Search { variables: &variables, rows: &rows, width, min_size, split_cost, tolerance: 1e-9 };
            let tree = search.best(depth);
            prop_assert_eq!((tree.value, tree.size()), brute_force(&search, &collected(0..patients.len()), depth));
            let mut leaves = vec![vec![0.0; width]; 15];
            for (own, row) in patients.iter().zip(rows.chunks(width)) {
                add(&mut leaves[tree.leaf_of(|v| own.0[v])], row);
            }
            let gain: f64 = leaves.iter().map(|sum| best_net_blip(width, |k| sum[k])).sum();
            prop_assert_eq!(gain - split_cost * tree.size() as f64, tree.value);
        }
    }
}
