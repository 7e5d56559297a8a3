//! The linear predictors of a single fit, computed a block of cells at a time.
//!
//! A large fit waits for memory. So a predictor that is read only once is not stored, but used while its
//! block is in the cache.

use super::design::{spread, Design};
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::kernels::CACHED;
use crate::arithmetic::memory::{guarded, zeros};

/// The sum of the `columns` times their `coefficients`. With no column it is a single zero.
pub fn linear_predictor(columns: &[&[f64]], coefficients: &[f64]) -> Result<Vec<f64>, Error> {
    let rows = columns.first().map_or(1, |column| column.len());
    let matched = columns.len() == coefficients.len() && columns.iter().all(|column| column.len() == rows);
    require(matched, "the coefficients do not match the columns")?;
    guarded(|| {
        let mut total: Vec<f64> = zeros(rows);
        for (column, coefficient) in columns.iter().zip(coefficients) {
            total.iter_mut().zip(*column).for_each(|(total, x)| *total += x * coefficient);
        }
        Ok(total)
    })
}

pub struct Predictor<'a> {
    design: &'a Design,
    values: Values<'a>,
}

enum Values<'a> {
    /// A value for each row of the design.
    Stored(&'a [f64]),
    Computed {
        first_column: usize,
        coefficients: &'a [f64],
    },
}

impl<'a> Predictor<'a> {
    /// `X coefficients`, over the columns from `first_column`. The `buffer` is used only if the design is small
    /// or merges cells.
    pub fn new(
        design: &'a Design,
        first_column: usize,
        coefficients: &'a [f64],
        buffer: &'a mut [f64],
    ) -> Self {
        if design.is_large_unmerged::<f64>() {
            return Self { design, values: Values::Computed { first_column, coefficients } };
        }
        design.table.multiply(first_column, coefficients, buffer);
        Self::stored(design, buffer)
    }

    /// A predictor whose value in each row of the design is known.
    pub fn stored(design: &'a Design, rows: &'a [f64]) -> Self {
        Self { design, values: Values::Stored(rows) }
    }

    fn write(&self, first_cell: usize, out: &mut [f64]) {
        match self.values {
            Values::Stored(rows) => spread(&self.design.row_of[first_cell..], rows, out),
            Values::Computed { first_column, coefficients } => {
                self.design.table.multiply_block(first_cell, first_column, coefficients, out);
                check_interrupt();
            }
        }
    }
}

/// Calls `visit(cell, values)` on each cell in turn, with the predictors' values there.
#[inline(always)]
pub fn for_each_cell<const N: usize>(predictors: [Predictor; N], mut visit: impl FnMut(usize, [f64; N])) {
    let (cells, mut blocks) = (predictors[0].design.row_of.len(), [[0.0; CACHED]; N]);
    for first in (0..cells).step_by(CACHED) {
        let count = CACHED.min(cells - first);
        predictors.iter().zip(&mut blocks).for_each(|(own, block)| own.write(first, &mut block[..count]));
        (0..count).for_each(|i| visit(first + i, std::array::from_fn(|k| blocks[k][i])));
    }
}
