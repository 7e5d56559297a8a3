//! The only calls to LAPACK.
//!
//! R's LAPACK answers a bad argument by jumping back into R, from whatever
//! thread it is on. So these check their input, and are called only while a
//! problem is built, which is on the caller's thread.

use ndarray::Array2;
use ndarray_linalg::{CholeskyInto, Diag, SolveTriangularInto, UPLO};

fn is_usable(matrix: &Array2<f64>) -> bool {
    !matrix.is_empty() && matrix.iter().all(|x| x.is_finite())
}

/// The lower triangle `L` with `L L'` equal to a matrix, of which only the upper
/// triangle is read; `None` unless it is positive definite.
pub fn cholesky(upper: Array2<f64>) -> Option<Array2<f64>> {
    let factor = is_usable(&upper).then(|| upper.cholesky_into(UPLO::Upper).ok())??;
    Some(Array2::from_shape_fn(factor.dim(), |(i, j)| factor[[j, i]]))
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
