//! The derivatives of one result, as they are pulled back through a stage.

use ndarray::Array2;

use crate::arithmetic::arrays::matrix;
use crate::arithmetic::lanes::zeros;
use crate::data::design::Scratch;

/// Each field holds the derivatives in the thing that it is named after. They
/// are cell by cell, but for the coefficients and parameters.
pub struct Derivatives {
    pub cases: Vec<f64>,
    /// The sums of the stage's pseudo-outcome.
    pub sums: Vec<f64>,
    /// The log of the stage's observation weights.
    pub log_ipcw: Vec<f64>,
    /// The log of its earlier weights.
    pub log_earlier: Vec<f64>,
    /// The log of the probability of the treatment received.
    pub log_received: Vec<f64>,
    /// The weights that the treatment gives an outcome model's equations.
    pub weights: Array2<f64>,
    /// The values of the partial blip.
    pub partial: Array2<f64>,
    /// The values of the full blip.
    pub full: Array2<f64>,
    /// The coefficients of the full blip.
    pub coefficients: Vec<f64>,
    /// The parameters of the full outcome model, and then an AFT model's scale.
    pub parameters: Vec<f64>,
    pub scratch: Scratch<f64>,
    /// Those of the stage at hand, if they are kept.
    pub products: Option<Products>,
}

/// Products with a wide design that many pull-backs through one fit would repeat.
pub struct Products {
    /// Those that `fitted` came from.
    pub(super) parameters: Vec<f64>,
    pub(super) fitted: Vec<f64>,
    /// The design times the direction that each coefficient of the blip pulls back to.
    pub(super) directions: Array2<f64>,
}

/// Zeroes a matrix in place if it can: at a million rows, fresh memory costs
/// more than the arithmetic done in it.
pub fn reset(values: &mut Array2<f64>, rows: usize, columns: usize) {
    if values.dim() == (rows, columns) {
        values.fill(0.0);
    } else {
        *values = matrix(rows, columns);
    }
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
