//! How the estimate of a shared blip depends on the rule that later visits follow.
//!
//! That rule is itself estimated, so an error in the coefficients feeds back into
//! them. To first order it is multiplied by `(I - slopes)^-1`.

use ndarray::{aview1, Array2};

use crate::arithmetic::error::{require, Error};
use crate::arithmetic::kernels::System;
use crate::arithmetic::memory::guarded;
use crate::data::basis::Basis;

/// `I - slopes` counts as singular if it has a pivot this small.
const PIVOT_TOLERANCE: f64 = 1e-3;

/// The slopes of a shared blip's estimates with respect to the coefficients of the rule that later visits follow.
#[derive(Clone, Debug)]
pub struct Feedback {
    /// In the design's orthonormal basis: a row for each estimate.
    pub slopes: Array2<f64>,
    /// A row for each vector of that basis, as coefficients of the design.
    pub basis: Array2<f64>,
}

impl Feedback {
    /// The factors of `I - slopes`. `None` if it is nearly singular or not finite, in which
    /// case no correction is made; R warns of a strong feedback.
    pub(crate) fn factored(&self) -> Option<System<f64>> {
        let size = self.slopes.nrows();
        let mut system = System::new(size);
        system
            .matrix
            .iter_mut()
            .zip(&(Array2::<f64>::eye(size) - &self.slopes))
            .for_each(|(out, &x)| *out = x);
        system.factor(0, PIVOT_TOLERANCE, 1.0);
        (system.any_dropped(0..size) == 0.0 && self.slopes.iter().all(|x| x.is_finite())).then_some(system)
    }

    /// Adds the feedback to replicates, one in each row, that were estimated with the decisions held fixed.
    /// They are left unchanged if the sandwich would make no correction either.
    pub fn apply(&self, coefficients: &[f64], replicates: &mut Array2<f64>) -> Result<(), Error> {
        let size = coefficients.len();
        let square = self.slopes.dim() == (size, size) && self.basis.dim() == (size, size);
        require(square && replicates.ncols() == size, "the feedback does not match the coefficients")?;
        guarded(|| {
            let Some(system) = self.factored() else { return Ok(()) };
            let basis = Basis::from_vectors(self.basis.as_standard_layout().into_owned());
            for mut replicate in replicates.outer_iter_mut() {
                let mut deviation = (&replicate - &aview1(coefficients)).to_vec();
                basis.adopt(&mut deviation);
                system.solve(&mut deviation);
                basis.restore(&mut deviation);
                replicate.assign(&(&aview1(coefficients) + &aview1(&deviation)));
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_slope_of_a_half_doubles_a_deviation_and_a_slope_of_one_is_ignored() {
        for (slope, expected) in [(0.5, 5.0), (1.0, 3.0), (f64::NAN, 3.0)] {
            let mut replicates = array![[3.0]];
            Feedback { slopes: array![[slope]], basis: array![[4.0]] }
                .apply(&[1.0], &mut replicates)
                .unwrap();
            assert_eq!(replicates, array![[expected]]);
        }
    }
}
