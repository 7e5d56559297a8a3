//! How the columns of an outcome model's design are laid out.

use std::ops::Range;

use super::Source;
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::kernels::Block;
use crate::arithmetic::memory::collected;
use crate::data::basis::Basis;
use crate::data::design::Cells;
use crate::data::input::{Columns, Solver};
use crate::data::parts::Parts;
use crate::models::report::Failure;

/// A basis for the columns up to the end of `blip`, from rows that `write` fills.
pub fn whole_basis(
    cells: &Cells,
    blip: Range<usize>,
    width: usize,
    write: &dyn Fn(usize, &mut [f64]),
) -> Result<Basis, Failure> {
    let (mut columns, mut values) = (matrix(blip.end, cells.example.len()), vec![0.0; width]);
    for (mut column, &row) in columns.columns_mut().into_iter().zip(&*cells.example) {
        write(row as usize, &mut values);
        column.assign(&ndarray::aview1(&values[..blip.end]));
    }
    let lines: Columns = (0..blip.end).map(|k| columns.line(k)).collect();
    let basis = Basis::new(&lines, &collected(0..columns.ncols() as u32), &cells.weight)?;
    match basis.collinear() {
        collinear if collinear.is_empty() => Ok(basis),
        collinear => {
            Err(Failure::NoContrast(collinear.iter().map(|k| k.saturating_sub(blip.start)).collect()))
        }
    }
}

/// [`super::Outcome::weighted`], and the width of the design.
pub fn equations(solver: Solver, free: usize, parts: &Parts) -> (Vec<(Range<usize>, usize)>, usize) {
    let mut width = free + parts.size();
    if solver != Solver::Gest {
        return (vec![(0..width, 0)], width);
    }
    let mut weighted: Vec<(Range<usize>, usize)> = Vec::new();
    for part in parts.iter() {
        let column = weighted.get(part.twin).map_or(width, |twin| twin.1);
        width = width.max(column + part.range.len());
        weighted.push((free + part.range.start..free + part.range.end, column));
    }
    (weighted, width)
}

/// The design as the blocks of a view, for a treatment with arms. `free` is the treatment-free design's basis,
/// and `blip` has the columns of the `parts`.
pub fn blocks(source: Source, free: &Basis, parts: &Parts, blip: &[Columns]) -> Vec<Block> {
    let Source { input, stage, cells } = source;
    let part = |k: usize| cells.block(&blip[k], &parts[k].linear.basis);
    let in_arm =
        |k: usize| Block { only_where: Some((cells.shared(stage.treatment), (k + 1) as f64)), ..part(k) };
    let distinct = (0..parts.len()).filter(|&k| input.options.solver == Solver::Gest && parts[k].twin == k);
    let free = cells.block(&stage.treatment_free, free);
    [free].into_iter().chain((0..parts.len()).map(in_arm)).chain(distinct.map(part)).collect()
}
