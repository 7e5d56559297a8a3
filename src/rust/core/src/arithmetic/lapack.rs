//! The only calls to LAPACK.
//!
//! R's LAPACK answers a bad argument by jumping back into R, from whatever
//! thread it is on. So these check their input, and are called only while a
//! problem is built, which is on the caller's thread.

use ndarray::Array2;
use ndarray_linalg::{Diag, SolveTriangularInto, UPLO};

fn is_usable(matrix: &Array2<f64>) -> bool {
    !matrix.is_empty() && matrix.iter().all(|x| x.is_finite())
}

/// The inverse of a lower triangle, stored by rows.
pub fn invert_lower(triangle: &Array2<f64>) -> Option<Array2<f64>> {
    if !is_usable(triangle) {
        return triangle.is_empty().then(|| triangle.clone());
    }
    let inverse =
        triangle.solve_triangular_into(UPLO::Lower, Diag::NonUnit, Array2::eye(triangle.nrows())).ok()?;
    Some(inverse.as_standard_layout().into_owned())
}
