//! The estimates and diagnostics that are reported for a fitted model.

use ndarray::Array1;

use crate::arithmetic::error::{Error, Model};
use crate::data::basis::Basis;

#[derive(Clone, Debug)]
pub struct ModelReport {
    /// A coefficient for each design column, equation by equation; zero for a dropped column.
    pub coefficients: Array1<f64>,
    /// Columns that are collinear with earlier ones.
    pub collinear: Vec<usize>,
    /// The collinear columns that are only nearly, and not exactly, collinear.
    pub nearly_collinear: Vec<usize>,
    /// Other columns whose coefficients are not estimable from the rows that have weight.
    pub uninformed: Vec<usize>,
    pub converged: bool,
    /// The scale parameter, for a model that has one.
    pub scale: Option<f64>,
}

impl ModelReport {
    pub(crate) fn new(basis: &Basis, coefficients: &[f64]) -> Self {
        Self {
            coefficients: basis.design_coefficients(coefficients).into(),
            collinear: basis.collinear(),
            nearly_collinear: basis.nearly_collinear.clone(),
            uninformed: Vec::new(),
            converged: true,
            scale: None,
        }
    }
}

/// Why a blip has no estimate.
pub enum Failure {
    Collinear(Vec<usize>),
    NoContrast(Vec<usize>),
    NotConverged,
    Other(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl Failure {
    pub fn at(self, stage: usize, model: Model, separated: bool) -> Error {
        match self {
            Self::Collinear(columns) => Error::Collinear { stage, model, columns },
            Self::NoContrast(columns) => Error::NoContrast { stage, model, columns, separated },
            Self::NotConverged => Error::NotConverged { model: Model::Outcome },
            Self::Other(error) => error,
        }
    }
}
