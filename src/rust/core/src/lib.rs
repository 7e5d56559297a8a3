//! The statistics of `pats`. Nothing here knows of R.
//!
//! An [`Input`] of numeric columns becomes a [`Problem`]. The point estimate
//! ([`fit`]), a bootstrap replicate ([`Job`]) and a cross-fitting fold
//! ([`value_scores`]) then run the one recursion on different case weights.
//!
//! The modules are floors, from the lowest up. Each imports only those before it.

#[macro_use]
mod arithmetic;

mod data;

mod models;

mod recursion;

mod inference;

pub use arithmetic::error::{Error, Model};
pub use arithmetic::host::Host;
pub use arithmetic::lanes::Instructions;
pub use arithmetic::memory::guarded;
pub use data::input::*;
pub use inference::augmented::{augmented_outcome, AugmentedOutcome};
pub use inference::balancing::{balancing_weights, BalancingInput};
pub use inference::bootstrap::{Run, Task};
pub use inference::censoring::{censoring_survival, FittedCensoring, FittedCox};
pub use inference::estimate::{fit, Estimate, PseudoOutcomeCheck, StageEstimate};
pub use inference::feedback::Feedback;
pub use inference::job::Job;
pub use inference::resample::{resample_counts, Stream};
pub use inference::sandwich::rule_variance;
pub use inference::value::{value_scores, Policy, Scores};
pub use models::report::ModelReport;
pub use models::treatments::Predictions;
pub use models::tree::search_tree;
pub use recursion::problem::Problem;

// R supplies LAPACK to the package; a test has to ask for it.
#[cfg(test)]
#[link(name = "lapack")]
extern "C" {}
