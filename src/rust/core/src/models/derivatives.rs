//! The derivatives of one result, as the chain rule carries them back through a stage.

use ndarray::Array2;

use crate::arithmetic::arrays::matrix;
use crate::arithmetic::lanes::zeros;
use crate::data::scratch::Scratch;

/// Each field holds the derivatives of the result with respect to the quantity that it is named after.
/// There is one for each cell, except for the coefficients and parameters.
#[derive(Clone)]
pub struct Derivatives {
    pub cases: Vec<f64>,
    /// The sums of the stage's pseudo-outcome.
    pub sums: Vec<f64>,
    /// The log of the stage's inverse probability of censoring weights (IPCW).
    pub log_ipcw: Vec<f64>,
    /// The log of the censoring weights for the earlier stages.
    pub log_earlier: Vec<f64>,
    /// The log of the probability of the treatment received.
    pub log_received: Vec<f64>,
    /// The weights that the treatment model gives to the outcome model's equations.
    pub weights: Array2<f64>,
    /// The values of the partial blip.
    pub partial: Array2<f64>,
    /// The values of the full blip.
    pub full: Array2<f64>,
    /// The coefficients of the full blip.
    pub coefficients: Vec<f64>,
    /// The parameters of the full outcome model, and then the scale of an accelerated failure time model.
    pub parameters: Vec<f64>,
    pub scratch: Scratch<f64>,
    /// The current stage's cached matrix products, if it has any. These are not derivatives.
    pub products: Option<Products>,
}

/// A cache of the products with a wide design that would be repeated whenever another result of the same
/// fit is differentiated.
#[derive(Clone)]
pub struct Products {
    /// The parameters from which `fitted` was computed.
    pub(super) parameters: Vec<f64>,
    pub(super) fitted: Vec<f64>,
    /// For each coefficient of the blip, the design times the corresponding row of the inverse of `X'WX`.
    pub(super) directions: Array2<f64>,
}

/// Zeroes a matrix in place if it can: at a million rows, fresh memory costs
/// more than the arithmetic done in it.
pub fn reset(values: &mut Array2<f64>, rows: usize, columns: usize) {
    if values.dim() != (rows, columns) {
        *values = matrix(rows, columns);
    }
    // New memory is zero already, but reading a new page and then writing it costs two page faults.
    values.fill(0.0);
}

impl Derivatives {
    pub fn new(cells: usize, longest: usize) -> Self {
        Self {
            cases: zeros(cells),
            sums: zeros(cells),
            log_ipcw: Vec::new(),
            log_earlier: Vec::new(),
            log_received: zeros(cells),
            weights: matrix(0, 0),
            partial: matrix(0, 0),
            full: matrix(0, 0),
            coefficients: Vec::new(),
            parameters: Vec::new(),
            scratch: Scratch::new(longest),
            products: None,
        }
    }
}
