//! What stands in for the patients who are lost.
//!
//! Follow-up is cut into spells, and each has a model of staying observed
//! through it. A stage's weight is zero if the outcome is unknown, and otherwise
//! one over the chance of staying through its own spell and the later ones. In
//! their place, a chain of checkpoints can give everyone an outcome.

mod any_model;
mod augmentation;
mod censoring_model;
mod cox;
mod follow_up;
mod logistic;
mod parametric;

pub use cox::risk_sets::{survival as cox_survival, Exit};
pub use follow_up::{Observation, ObservationFit};
