//! The designs of a blip, the effect of treatment as a function of the covariates.
//!
//! A blip has one *part* for each function in the treatment's basis: one for a binary treatment,
//! one for each arm but the reference, and two for a dose and its square.

use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;

use super::design::{Cells, Linear};
use super::input::Columns;
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::{zeros, Lanes};

pub struct Part {
    pub linear: Arc<Linear>,
    /// The positions of this part's coefficients among the blip's.
    pub range: Range<usize>,
    /// The first part that has the same design.
    pub twin: usize,
}

pub struct Parts(Vec<Part>);

impl std::ops::Deref for Parts {
    type Target = [Part];

    fn deref(&self) -> &[Part] {
        &self.0
    }
}

impl Parts {
    pub fn new(cells: &Cells, designs: &[Columns]) -> Result<Self, Error> {
        let mut parts: Vec<Part> = Vec::new();
        for columns in designs {
            let (linear, first) = (cells.linear(columns)?, parts.last().map_or(0, |part| part.range.end));
            let twin =
                parts.iter().position(|part| Arc::ptr_eq(&part.linear, &linear)).unwrap_or(parts.len());
            parts.push(Part { linear, range: first..first + columns.len(), twin });
        }
        Ok(Self(parts))
    }

    /// The number of coefficients.
    pub fn size(&self) -> usize {
        self.last().map_or(0, |part| part.range.end)
    }

    /// The collinear columns of the first part that has any.
    pub fn collinear(&self) -> Option<Vec<usize>> {
        let of = |part: &Part| part.linear.basis.collinear().iter().map(|k| part.range.start + k).collect();
        self.iter().map(of).find(|columns: &Vec<usize>| !columns.is_empty())
    }

    /// Writes a blip's value in each cell, from its coefficients.
    pub fn predict<V: Lanes>(&self, blip: &mut Blip<V>, buffer: &mut [V]) {
        vectorized!(V, {
            for (k, part) in self.iter().enumerate() {
                let coefficients = &blip.coefficients[part.range.clone()];
                part.linear.design.predict(0, coefficients, buffer, blip.values.line_mut(k));
            }
        })
    }

    /// The chain rule for [`Self::predict`]: adds to the derivatives with respect to the coefficients,
    /// given those with respect to the values.
    pub fn pull_back(&self, d_values: &Array2<f64>, d_coefficients: &mut [f64], buffer: &mut [f64]) {
        for (k, part) in self.iter().enumerate() {
            let (design, d_values) = (&part.linear.design, d_values.line(k));
            let rows = design.by_row(buffer, d_values);
            design.table.add_transposed(0, 0, rows, &mut d_coefficients[part.range.clone()]);
        }
    }

    /// Replaces coefficients of the bases by those of the designs.
    #[inline(always)]
    pub fn restore<V: Lanes>(&self, coefficients: &mut [V]) {
        for part in self.iter() {
            part.linear.basis.restore(&mut coefficients[part.range.clone()]);
        }
    }

    /// Converts derivatives with respect to the designs' coefficients to derivatives with respect to those
    /// of the orthonormal bases.
    pub fn express(&self, d_coefficients: &mut [f64]) {
        self.iter().for_each(|part| part.linear.basis.express(&mut d_coefficients[part.range.clone()]));
    }
}

/// An estimated blip.
#[derive(Clone)]
pub struct Blip<V> {
    /// The coefficients, in the orthonormal bases of the parts.
    pub coefficients: Vec<V>,
    /// The blip's values, with a row for each part and a column for each cell.
    pub values: Array2<V>,
    /// All the parameters of the outcome model that the blip came from, if it came from one.
    pub parameters: Vec<V>,
    /// The parameters of a rule that is not linear in the coefficients, such as group means or a tree.
    pub rule: Vec<V>,
}

impl<V: Lanes> Blip<V> {
    pub fn new(parts: &Parts, parameters: usize, rule: usize) -> Self {
        Self {
            coefficients: zeros(parts.size()),
            values: matrix(parts.len(), parts[0].linear.design.row_of.len()),
            parameters: zeros(parameters),
            rule: zeros(rule),
        }
    }
}
