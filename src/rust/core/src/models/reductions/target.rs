//! The full blip's average over a fixed target population. That is a linear map of its
//! coefficients, which the caller supplies.

use super::reduce::{Reads, Reduce, Seed, Shape, Solved};
use crate::arithmetic::kernels::Table;
use crate::arithmetic::lanes::Lanes;
use crate::data::input::{Columns, TargetInput};
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::full::{Fitted, FullModel};
use crate::models::outcome::Source;
use crate::models::report::Failure;

pub struct Target {
    /// This map and the next act on the full blip's coefficients in their orthonormal bases. This one gives
    /// the partial blip's coefficients in theirs.
    coefficients: Table,
    rule: Table,
    offset: Vec<f64>,
    sets: Vec<Vec<usize>>,
}

impl Target {
    pub fn new(
        source: Source,
        model: &FullModel,
        tailor: &[Columns],
        input: &TargetInput,
    ) -> Result<Self, Failure> {
        let (tailor, full) = (Parts::new(source.cells, tailor)?, &model.outcome.parts);
        let mut columns: Vec<Vec<f64>> = input.map.iter().map(|column| column.to_vec()).collect();
        for column in &mut columns {
            tailor.iter().for_each(|part| part.linear.basis.adopt(&mut column[part.range.clone()]));
        }
        let table = |first: usize, rows: usize| {
            Table::from_rows(rows, full.size(), &|i, row| {
                row.iter_mut().zip(&columns).for_each(|(x, column)| *x = column[first + i]);
                full.express(row);
            })
        };
        Ok(Self {
            coefficients: table(0, tailor.size()),
            rule: table(tailor.size(), input.offset.len()),
            offset: input.offset.to_vec(),
            sets: input.sets.iter().map(|set| set.iter().map(|&index| index as usize).collect()).collect(),
        })
    }
}

impl Reduce for Target {
    type Fit<V: Lanes> = ();

    fn shape(&self) -> Shape {
        Shape { reads: Reads::Coefficients, parameters: 0, rule: self.offset.len() }
    }

    fn new_fit<V: Lanes>(&self, _: &Parts) {}

    fn prepare<V: Lanes>(
        &self,
        (): &mut (),
        _: Fitted<V>,
        _: &Parts,
        _: Option<&()>,
        _: &mut Scratch<V>,
    ) -> V {
        V::one()
    }

    fn solve<V: Lanes>(&self, (): &(), from: Solved<V>, partial: &mut Blip<V>, scratch: &mut Scratch<V>) {
        self.coefficients.multiply(0, &from.full.coefficients, &mut partial.coefficients);
        self.rule.multiply(0, &from.full.coefficients, &mut partial.rule);
        partial.rule.iter_mut().zip(&self.offset).for_each(|(x, &offset)| *x += V::splat(offset));
        from.tailor.predict(partial, &mut scratch.rows);
    }

    fn pull_back(&self, (): &(), _: Solved<f64>, _: &Blip<f64>, seed: Seed, d: &mut Derivatives) {
        self.coefficients.add_transposed(0, 0, &seed.coefficients, &mut d.coefficients);
        if let Some(index) = seed.rule {
            self.rule.add_transposed(index, 0, &[1.0], &mut d.coefficients);
        }
    }

    fn failure(&self, (): &(), _: &Parts) -> Option<Failure> {
        None
    }

    fn rule_sets(&self) -> Vec<Vec<usize>> {
        self.sets.clone()
    }
}
