//! Everything that can go wrong, with the values needed to explain it.

/// The model of a stage, or of the censoring, that an error is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    Blip,
    Tailor,
    Outcome,
    Censoring,
}

/// Stages and columns count from zero.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("invalid input: {0}")]
    Invalid(&'static str),

    #[error("stage {stage}: columns {columns:?} of the {model:?} design are collinear")]
    Collinear { stage: usize, model: Model, columns: Vec<usize> },

    #[error("stage {stage}: columns {columns:?} of the {model:?} design have no treatment contrast")]
    NoContrast {
        stage: usize,
        model: Model,
        columns: Vec<usize>,
        /// Whether the propensity model predicts some treatments perfectly.
        separated: bool,
    },

    #[error("the {model:?} survival model did not converge")]
    NotConverged { model: Model },

    #[error("the estimate overflowed")]
    Overflow,

    #[error("{bytes} bytes could not be allocated")]
    Memory { bytes: f64 },

    #[error("the user interrupted")]
    Interrupted,

    #[error("threads could not be started: {0}")]
    Threads(String),

    #[error("internal error: {0}")]
    Internal(String),
}

impl Error {
    /// Converts a caught panic to an error, so that it can be returned as a value.
    pub fn from_panic(payload: Box<dyn std::any::Any + Send>) -> Self {
        if let Some(error) = payload.downcast_ref::<Self>() {
            return error.clone();
        }
        let text = payload
            .downcast_ref::<String>()
            .map(String::as_str)
            .or_else(|| payload.downcast_ref::<&str>().copied());
        Self::Internal(text.unwrap_or("a panic without a message").to_owned())
    }
}

pub(crate) fn require(holds: bool, otherwise: &'static str) -> Result<(), Error> {
    holds.then_some(()).ok_or(Error::Invalid(otherwise))
}
