//! A rule that is a decision tree: each patient's blip is the mean score in their leaf.
//!
//! Different replicates choose different splits, so each lane is searched on its own.

mod pruning;
mod search;

use ndarray::Array2;

use self::pruning::{Pruning, Share};
use self::search::{Binned, Search, Tree, MAX_DEPTH};
use super::full::FullModel;
use super::outcome::{Source, Weights};
use super::reductions::{Augmented, Reduce, Solved};
use super::treatments::Goal;
use crate::arithmetic::arrays::{add, matrix, Lines};
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::lanes::Lanes;
use crate::arithmetic::memory::{collected, guarded, with_capacity, zeros};
use crate::data::input::SearchInput;
use crate::data::scratch::Scratch;
use crate::data::validate::is_index;

pub struct TreeModel {
    /// Each cell's bin of each variable.
    variables: Vec<Binned>,
    per_weight: Vec<f64>,
    depth: usize,
    min_size: f64,
    pruned: Option<Pruned>,
}

/// What a pruned tree needs for the cost of a split. Each of its cells is one patient.
struct Pruned {
    pruning: Pruning,
    /// The cost rests on the augmented scores, even if the search is of the full blips.
    scores: Augmented,
    case_weights: Vec<f64>,
}

impl TreeModel {
    /// The tree of a stage that has this full `model`.
    pub fn of_stage(input: &SearchInput, source: Source, model: &FullModel) -> Result<Self, Error> {
        let (mut tree, data) = (Self::new(input, &source.cells.example)?, source.input);
        let n = data.outcome.len();
        tree.pruned = (input.prune > 0.0).then(|| Pruned {
            pruning: Pruning::new(input.prune, data.cluster, n),
            scores: Augmented::of_blips(model),
            case_weights: collected((0..n).map(|i| data.weights.map_or(1.0, |weights| weights[i]))),
        });
        Ok(tree)
    }

    /// `rows` has a data row for each cell.
    fn new(input: &SearchInput, rows: &[u32]) -> Result<Self, Error> {
        let binned = |(bins, &count): (&&[f64], &f64)| {
            bins.len() == input.per_weight.len() && count >= 2.0 && is_index(bins, count as usize)
        };
        require(
            (1..=MAX_DEPTH).contains(&input.depth)
                && input.min_size > 0.0
                && input.prune.is_finite()
                && input.prune >= 0.0
                && input.bins.len() == input.counts.len()
                && input.bins.iter().zip(input.counts).all(binned),
            "a search is out of range",
        )?;
        let variables = input.bins.iter().zip(input.counts).map(|(bins, &count)| Binned {
            bins: collected(rows.iter().map(|&row| bins[row as usize] as u32)),
            count: count as usize,
        });
        Ok(Self {
            variables: variables.collect(),
            per_weight: collected(rows.iter().map(|&row| input.per_weight[row as usize])),
            depth: input.depth,
            // Sums of weights may fall short of a whole number by rounding error.
            min_size: input.min_size * (1.0 - 1e-9),
            pruned: None,
        })
    }

    /// The number of parameters that describe a tree. Each node has three: its variable, counted from one,
    /// or zero for a leaf; its cut point; and its best treatment.
    pub fn length(&self) -> usize {
        3 * ((2 << self.depth) - 1)
    }

    /// Finds the best tree for the cells that have patients. `row(cell, out)` writes a cell's row of
    /// [`Search::rows`].
    fn find(&self, width: usize, split_cost: f64, row: &dyn Fn(usize, &mut [f64])) -> Found {
        let cells = self.per_weight.len();
        let (mut rows, mut present, mut own) =
            (with_capacity(cells * width), with_capacity(cells), zeros(width));
        for cell in 0..cells {
            row(cell, &mut own);
            if own[0] > 0.0 {
                rows.extend_from_slice(&own);
                present.push(cell);
            }
        }
        let gather = |own: &Binned| Binned {
            bins: collected(present.iter().map(|&cell| own.bins[cell])),
            count: own.count,
        };
        let variables: Vec<Binned> = self.variables.iter().map(gather).collect();
        let size: f64 =
            rows.chunks_exact(width).flat_map(|row| &row[1..]).map(|net_blip: &f64| net_blip.abs()).sum();
        let search = Search {
            variables: &variables,
            rows: &rows,
            width,
            min_size: self.min_size,
            split_cost,
            tolerance: 1e-12 * size,
        };
        let tree = search.best(self.depth);
        let leaf = collected((0..cells).map(|cell| tree.leaf_of(|k| self.variables[k].bins[cell]) as u8));
        let mut sums: Array2<f64> = matrix(self.length() / 3, width);
        for (&cell, row) in present.iter().zip(rows.chunks_exact(width)) {
            add(sums.line_mut(leaf[cell].into()), row);
        }
        Found { tree, leaf, sums, tolerance: search.tolerance }
    }

    /// Each lane's cost of a split. It uses `scores`, which has a row for each part, as a buffer.
    pub fn split_cost<V: Lanes>(
        &self,
        from: Solved<V>,
        scores: &mut Array2<V>,
        scratch: &mut Scratch<V>,
    ) -> V {
        let mut costs = V::zero();
        let Some(pruned) = &self.pruned else { return costs };
        pruned.scores.write_scores(from, scores, scratch);
        let by = from.stage.by;
        for (lane, cost) in costs.lanes_mut().iter_mut().enumerate() {
            let share = |cell: usize| {
                let weight = by.cases[cell].lanes()[lane] * f64::from(self.per_weight[cell] > 0.0);
                let earlier = by.earlier.map_or(1.0, |own| own[cell].lanes()[lane]);
                Share { weight, copies: weight / earlier / pruned.case_weights[cell] }
            };
            *cost = pruned.pruning.cost(scores.nrows(), share, |cell, k| scores[[k, cell]].lanes()[lane]);
        }
        costs
    }

    /// Replaces each cell's weighted sums of the scores by its leaf's means, and writes the tree to `rule`.
    pub fn solve<V: Lanes>(
        &self,
        goal: &Goal,
        by: Weights<V>,
        split_cost: V,
        values: &mut Array2<V>,
        rule: &mut [V],
    ) {
        let parts = values.nrows();
        for lane in 0..V::WIDTH {
            let cases = |cell: usize| by.cases[cell].lanes()[lane] * f64::from(self.per_weight[cell] > 0.0);
            let found = self.find(parts + 1, split_cost.lanes()[lane], &|cell, out| {
                out[0] = cases(cell) * self.per_weight[cell]
                    / by.earlier.map_or(1.0, |own| own[cell].lanes()[lane]);
                for (k, net_blip) in out[1..].iter_mut().enumerate() {
                    *net_blip = goal.sign * values[[k, cell]].lanes()[lane] - goal.threshold[k] * cases(cell);
                }
            });
            let mut weights = vec![0.0; found.sums.nrows()];
            found.leaf.iter().enumerate().for_each(|(cell, &leaf)| weights[usize::from(leaf)] += cases(cell));
            for k in 0..parts {
                let mean =
                    |leaf: usize| goal.sign * (found.sums[[leaf, k + 1]] / weights[leaf] + goal.threshold[k]);
                let means: Vec<f64> = (0..weights.len()).map(mean).collect();
                for (cell, (value, &leaf)) in values.line_mut(k).iter_mut().zip(&found.leaf).enumerate() {
                    value.lanes_mut()[lane] =
                        if self.per_weight[cell] > 0.0 { means[usize::from(leaf)] } else { 0.0 };
                }
            }
            rule.iter_mut().zip(found.numbers()).for_each(|(out, number)| out.lanes_mut()[lane] = number);
        }
    }
}

struct Found {
    tree: Tree,
    /// The leaf that each cell falls in.
    leaf: Vec<u8>,
    /// For each leaf, the sum of the rows that fall in it.
    sums: Array2<f64>,
    /// A difference between two sums that is rounding error.
    tolerance: f64,
}

impl Found {
    /// The tree's parameters, as [`TreeModel::length`] describes them. The first treatment wins a tie.
    fn numbers(&self) -> Vec<f64> {
        let node = |k: usize| {
            let (split, net_blips) = (self.tree.splits.get(k).copied().flatten(), self.sums.line(k));
            let best = (1..net_blips.len()).fold((0, 0.0), |best, arm| {
                if net_blips[arm] > best.1 + self.tolerance {
                    (arm, net_blips[arm])
                } else {
                    best
                }
            });
            [split.map_or(0, |own| own.variable + 1), split.map_or(0, |own| own.cut), best.0 as u32]
                .map(f64::from)
        };
        (0..self.sums.nrows()).flat_map(node).collect()
    }
}

/// Scores that were computed in R.
pub struct GivenScores<'a> {
    /// For each patient, `width` numbers: how many patients they count as, and then their weighted net blip
    /// for each treatment but the reference.
    pub rows: &'a [f64],
    pub width: usize,
    /// The weights that those net blips carry.
    pub weights: &'a [f64],
    /// Clusters, numbered from zero.
    pub cluster: Option<&'a [f64]>,
}

/// The best tree for the scores, as [`TreeModel::length`] describes it.
pub fn search_tree(input: &SearchInput, scores: &GivenScores) -> Result<Vec<f64>, Error> {
    let (n, &GivenScores { rows, width, weights, cluster }) = (input.per_weight.len(), scores);
    require(
        width > 1
            && rows.len() == n * width
            && weights.len() == n
            && rows.iter().chain(weights).all(|x| x.is_finite())
            && cluster.is_none_or(|ids| ids.len() == n && is_index(ids, n)),
        "the scores do not match",
    )?;
    guarded(|| {
        let model = TreeModel::new(input, &collected(0..n as u32))?;
        let share = |i: usize| Share { weight: weights[i], copies: 1.0 };
        let cost =
            Pruning::new(input.prune, cluster, n).cost(width - 1, share, |i, k| rows[i * width + 1 + k]);
        Ok(model.find(width, cost, &|i, out| out.copy_from_slice(&rows[i * width..][..width])).numbers())
    })
}
