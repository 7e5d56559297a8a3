//! Adjustment for censoring and loss to follow-up.
//!
//! Follow-up is divided into intervals, and each has a model for remaining uncensored through it. A
//! stage's inverse probability of censoring weight (IPCW) is zero if the outcome is unobserved, and
//! otherwise one over the probability of remaining uncensored through that stage's intervals and
//! the later ones. In place of those weights, augmentation can give every patient an outcome.

mod any_model;
mod augmentation;
mod censoring_model;
mod counting;
mod cox;
mod follow_up;
mod intervals;
mod logistic;
mod parametric;

pub use cox::risk_sets::{survival as cox_survival, Exit};
pub use follow_up::ObservationFit;
pub use intervals::Observation;
