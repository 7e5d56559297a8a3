//! Cells of identical patients, and each model's design matrix on them.
//!
//! Patients who agree in every covariate and treatment form a *cell*, which is summarised by its
//! total case weight and its weighted sum of the outcome. A model that uses fewer columns merges
//! the cells further, into the rows of its own [`Design`].

use std::cell::RefCell;
use std::sync::Arc;

use bytemuck::cast_slice_mut;
use ndarray::linalg::general_mat_mul;
use ndarray::{s, Array2, ArrayView2, ArrayViewMut2};

use crate::arithmetic::arrays::{matrix, update, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{Block, Column, Table, View};
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::collected;
use crate::data::basis::Basis;
use crate::data::patterns::Patterns;

/// A design with this many rows may be a view.
const LONG: usize = 1 << 16;

type Places = Vec<*const f64>;

type Made<Key, T> = RefCell<Vec<(Key, Arc<T>)>>;

pub struct Cells {
    /// For each cell, one row of the data that belongs to it.
    pub example: Arc<Vec<u32>>,
    /// Each cell's total case weight in the full data.
    pub weight: Vec<f64>,
    /// How many patients a unit of case weight counts as in a quantile. Whole-number weights are frequency
    /// weights; the scale of any others is arbitrary, so they are rescaled to a mean of one.
    pub patients_per_weight: f64,
    merge: bool,
    /// Whether long, narrow designs may be views of their columns, which suits a single fit.
    pub views: bool,
    /// A cache of the designs made so far, keyed by the addresses of their columns.
    linears: Made<Places, Linear>,
    /// A cache of columns by cell, keyed by their addresses.
    columns: Made<*const f64, Vec<f64>>,
    /// The addresses of the columns that have been found to be constant.
    constants: RefCell<Places>,
    /// The numbers from zero, one for each cell. Designs that merge no cells share them as their `row_of`.
    numbers: Arc<Vec<u32>>,
}

impl Cells {
    pub fn new(example: Vec<u32>, weight: Vec<f64>, patients_per_weight: f64, merge: bool) -> Self {
        let example = Arc::new(example);
        let in_order = example.last().is_some_and(|&last| last as usize + 1 == example.len());
        let numbers =
            if in_order { Arc::clone(&example) } else { Arc::new(collected(0..example.len() as u32)) };
        let (linears, columns, constants) = Default::default();
        Self {
            example,
            weight,
            patients_per_weight,
            merge,
            views: false,
            linears,
            columns,
            constants,
            numbers,
        }
    }

    /// A cell for each of some counting-process rows, with the weight of its `patient`'s cell.
    pub fn of_rows(&self, patient: &[u32]) -> Self {
        let weight = collected(patient.iter().map(|&cell| self.weight[cell as usize]));
        Self::new(collected(0..patient.len() as u32), weight, self.patients_per_weight, self.merge)
    }

    pub fn values(&self, column: &[f64]) -> Vec<f64> {
        let (mut values, example) = (zeros(self.example.len()), &self.example[..]);
        update(&mut values, |cell, _| column[example[cell] as usize]);
        values
    }

    /// [`Self::values`], cached for a column that several models keep.
    pub fn shared(&self, column: &[f64]) -> Arc<Vec<f64>> {
        let mut cached = self.columns.borrow_mut();
        let place = cached.iter().position(|(place, _)| *place == column.as_ptr()).unwrap_or_else(|| {
            cached.push((column.as_ptr(), Arc::new(self.values(column))));
            cached.len() - 1
        });
        Arc::clone(&cached[place].1)
    }

    /// A design of `width` columns, whose rows `write` fills from a data row.
    /// They may depend only on the `key` columns. Cells where `included` is
    /// zero share one row of zeros.
    pub fn design(
        &self,
        key: &[&[f64]],
        included: Option<&[f64]>,
        width: usize,
        write: &(dyn Fn(usize, &mut [f64]) + Sync),
    ) -> Design {
        let (row_of, example) = match included {
            None => match self.merge.then(|| Patterns::merged(key, &self.example)).flatten() {
                Some(patterns) => (Arc::new(patterns.of_item), Arc::new(patterns.example)),
                None => (Arc::clone(&self.numbers), Arc::clone(&self.example)),
            },
            Some(included) => {
                let keeps = |row: &u32| included[*row as usize] > 0.0;
                let rows: Vec<u32> = collected(self.example.iter().copied().filter(keeps));
                let patterns = Patterns::find(key, &rows, self.merge);
                let zero_row = patterns.example.len() as u32;
                let mut found = patterns.of_item.into_iter();
                let row_of = self.example.iter().map(|row| keeps(row).then(|| found.next()).flatten());
                (Arc::new(collected(row_of.map(|row| row.unwrap_or(zero_row)))), Arc::new(patterns.example))
            }
        };
        let rows = example.len() + usize::from(included.is_some());
        let table = Table::from_rows(rows, width, &|i, out| {
            if let Some(&row) = example.get(i) {
                write(row as usize, out);
            }
        });
        let unmerged = included.is_none() && rows == self.example.len();
        Design { table, row_of, unmerged }
    }

    /// The `columns` in a `basis`, as part of a view.
    pub fn block(&self, columns: &[&[f64]], basis: &Basis) -> Block {
        basis.block(|k| {
            let (column, mut constants) = (columns[k], self.constants.borrow_mut());
            if !constants.contains(&column.as_ptr()) && column.iter().any(|&x| x != column[0]) {
                return Column::Values(self.shared(column));
            }
            constants.push(column.as_ptr());
            Column::Constant(column[0])
        })
    }

    /// A design that is a view of the `blocks`, which have `width` columns and depend only on the `key`
    /// columns. `None` if a stored design is better: if it is short or wide, or if its rows can be merged.
    pub fn view(&self, key: &[&[f64]], width: usize, blocks: impl FnOnce() -> Vec<Block>) -> Option<Design> {
        let suits = self.views && self.example.len() >= LONG && (1..View::TOO_WIDE).contains(&width);
        (suits && !(self.merge && Patterns::merged(key, &self.example).is_some())).then(|| Design {
            table: Table::from_view(self.example.len(), View(blocks())),
            row_of: Arc::clone(&self.numbers),
            unmerged: true,
        })
    }

    /// A design of the columns on their original scale.
    pub fn plain_design(&self, columns: &[&[f64]]) -> Design {
        self.design(columns, None, columns.len(), &|row, out| {
            out.iter_mut().zip(columns).for_each(|(out, column)| *out = column[row]);
        })
    }

    /// A design of the columns in their orthonormal basis. Models with the same columns share one.
    pub fn linear(&self, columns: &[&[f64]]) -> Result<Arc<Linear>, Error> {
        let key: Vec<_> = columns.iter().map(|column| column.as_ptr()).collect();
        if let Some((_, linear)) = self.linears.borrow().iter().find(|(cached, _)| *cached == key) {
            return Ok(Arc::clone(linear));
        }
        let plain = || vec![self.block(columns, &Basis::from_vectors(Array2::eye(columns.len())))];
        let mut design =
            self.view(columns, columns.len(), plain).unwrap_or_else(|| self.plain_design(columns));
        let mut merged = zeros(if design.unmerged { 0 } else { design.table.rows() });
        let weights = design.by_row(&mut merged, &self.weight);
        let basis = match Basis::by_cross_products(&mut design.table, weights) {
            Some(basis) => basis,
            None => {
                drop(design);
                let basis = Basis::new(columns, &self.example, &self.weight)?;
                design =
                    self.design(columns, None, basis.rank(), &|row, out| basis.write_row(columns, row, out));
                basis
            }
        };
        let linear = Arc::new(Linear { basis, design, example: Arc::clone(&self.example) });
        self.linears.borrow_mut().push((key, Arc::clone(&linear)));
        Ok(linear)
    }
}

/// The design of a linear predictor, with the orthonormal basis in which it is stored.
pub struct Linear {
    pub basis: Basis,
    pub design: Design,
    example: Arc<Vec<u32>>,
}

impl Linear {
    /// Every `step`th row of a design that merges no cells.
    pub fn thinned(&self, step: usize) -> Self {
        let table = self.design.table.thinned(step);
        let example = Arc::new(collected(0..table.rows() as u32));
        Self {
            basis: self.basis.clone(),
            design: Design { table, row_of: Arc::clone(&example), unmerged: true },
            example,
        }
    }

    /// Writes to the front of `out` the design row of the cell whose [`Cells::example`] is this data row.
    #[inline]
    pub fn write_row(&self, row: usize, out: &mut [f64]) {
        let unmerged = self.example.get(row) == Some(&(row as u32));
        let cell =
            if unmerged { row } else { self.example.partition_point(|&example| (example as usize) < row) };
        out[..self.basis.rank()].copy_from_slice(self.design.table.row(self.design.row_of[cell] as usize));
    }
}

pub struct Design {
    pub table: Table,
    /// The table row of each cell.
    pub row_of: Arc<Vec<u32>>,
    /// Whether each cell has its own row, so that no summing by row is needed.
    pub unmerged: bool,
}

/// Sums `value(cell)` into the rows that `row_of` names.
#[inline(always)]
pub fn sum_by<V: Lanes>(row_of: &[u32], rows: &mut [V], value: impl Fn(usize) -> V) {
    rows.fill(V::zeroed());
    for (cell, &row) in row_of.iter().enumerate() {
        rows[row as usize] += value(cell);
    }
}

/// Gives each cell the value of its row.
#[inline(always)]
pub fn spread<V: Lanes>(row_of: &[u32], rows: &[V], cells: &mut [V]) {
    for (value, &row) in cells.iter_mut().zip(row_of) {
        *value = rows[row as usize];
    }
}

impl Design {
    /// Whether this is a large single fit with a row for each cell. Its products then need no buffer.
    #[inline(always)]
    pub fn is_large_unmerged<V: Lanes>(&self) -> bool {
        self.unmerged && self.table.is_large::<V>()
    }

    /// Sums `value(cell)` by table row, into the front of `buffer`.
    #[inline(always)]
    pub fn sum_rows<'a, V: Lanes>(
        &self,
        buffer: &'a mut [V],
        value: impl Fn(usize) -> V + Sync,
    ) -> &'a mut [V] {
        let rows = &mut buffer[..self.table.rows()];
        if self.unmerged {
            update(
                rows,
                #[inline(always)]
                |cell, _| value(cell),
            );
        } else {
            sum_by(&self.row_of, rows, value);
        }
        rows
    }

    /// [`Self::sum_rows`] for a slice of values, which is returned as it is if no cells are merged.
    #[inline(always)]
    pub fn by_row<'a, V: Lanes>(&self, buffer: &'a mut [V], values: &'a [V]) -> &'a [V] {
        if self.unmerged {
            values
        } else {
            self.sum_rows(buffer, |cell| values[cell])
        }
    }

    /// `out = X' value`, over `out.len()` columns from `first_column`.
    #[inline(always)]
    pub fn moments<V: Lanes>(
        &self,
        first_column: usize,
        buffer: &mut [V],
        out: &mut [V],
        value: impl Fn(usize) -> V + Sync,
    ) {
        out.fill(V::zeroed());
        if self.is_large_unmerged::<V>() {
            let write = |first: usize, values: &mut [f64]| {
                values.iter_mut().zip(first..).for_each(|(out, cell)| *out = value(cell).lanes()[0]);
            };
            return self.table.add_transposed_of(first_column, &write, cast_slice_mut(out));
        }
        self.table.add_transposed(0, first_column, self.sum_rows(buffer, value), out);
    }

    /// `cells = X coefficients`, over the columns from `first_column`.
    #[inline(always)]
    pub fn predict<V: Lanes>(
        &self,
        first_column: usize,
        coefficients: &[V],
        buffer: &mut [V],
        cells: &mut [V],
    ) {
        if self.unmerged {
            self.table.multiply(first_column, coefficients, cells);
        } else {
            self.table.multiply(first_column, coefficients, buffer);
            spread(&self.row_of, buffer, cells);
        }
    }

    /// [`Self::moments`] of a single fit, over the first `columns`.
    pub fn moments_of(
        &self,
        columns: usize,
        buffer: &mut [f64],
        value: impl Fn(usize) -> f64 + Sync,
    ) -> Vec<f64> {
        let mut out = vec![0.0; columns];
        self.moments(0, buffer, &mut out, value);
        out
    }

    /// `out = lines diag(weights) X`: the [`Self::moments`] of many `lines` of a single fit, in one pass.
    pub fn many_moments(&self, lines: ArrayView2<f64>, weights: &[f64], mut out: ArrayViewMut2<f64>) {
        const BLOCK: usize = 256;
        let mut rows = matrix(BLOCK, out.ncols());
        out.fill(0.0);
        for (first, weights) in (0..).step_by(BLOCK).zip(weights.chunks(BLOCK)) {
            if weights.iter().all(|&weight| weight == 0.0) {
                continue;
            }
            for (i, (&weight, &row)) in weights.iter().zip(&self.row_of[first..]).enumerate() {
                let row = self.table.row(row as usize);
                rows.line_mut(i).iter_mut().zip(row).for_each(|(out, x)| *out = weight * x);
            }
            let lines = lines.slice(s![.., first..first + weights.len()]);
            general_mat_mul(1.0, &lines, &rows.slice(s![..weights.len(), ..]), 1.0, &mut out);
        }
    }

    /// [`Self::predict`] of a single fit, as a function of the cell. A [`super::predictor::Predictor`] is quicker
    /// if each value is read once.
    pub fn values<'a>(
        &'a self,
        first_column: usize,
        coefficients: &[f64],
        buffer: &'a mut [f64],
    ) -> impl Fn(usize) -> f64 + Sync + 'a {
        self.table.multiply(first_column, coefficients, buffer);
        |cell| buffer[self.row_of[cell] as usize]
    }
}
