//! The statistics of `pats`, independent of R.
//!
//! An [`Input`] of numeric columns becomes a [`Problem`]. The point estimate ([`fit`]), a bootstrap
//! replicate ([`Job`]) and a cross-fitting fold ([`value_scores`]) then run the same backward
//! recursion on different case weights.
//!
//! The modules are listed from the lowest level up, and each imports only those before it. These
//! terms recur in all of them:
//!
//! The *blip* is the effect of a stage's treatment as a function of the covariates. The *full* blip
//! uses every effect modifier, and the *partial* blip only the tailoring variables. A *reduction*
//! is a way to estimate the partial blip. A blip has a *part* for each arm but the reference, or
//! for a dose and its square.
//!
//! A stage's *regret* is the blip of the recommended treatment less that of the treatment received.
//! The *pseudo-outcome* is the outcome plus the regrets of the later stages.
//!
//! A *cell* is a group of patients with identical covariates and treatments. Its `cases` are their
//! total case weight, and its `sums` their weighted sum of the pseudo-outcome.
//!
//! A *lane* is one place in a vector register. It usually holds one of the bootstrap replicates that are
//! computed together. A *single fit* has no replicates; if it is large, its kernels fill the lanes with
//! neighbouring rows or columns, or with cross-fitting folds.
//!
//! A large fit's design is *wide* if it has 16 columns or more.
//!
//! To *pull back* is to apply the chain rule in reverse, as in reverse-mode differentiation. A
//! variable `d_x` holds the derivative of the final result with respect to `x`.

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
pub use data::predictor::linear_predictor;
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
pub use models::tree::{search_tree, GivenScores};
pub use recursion::problem::Problem;

// R supplies LAPACK to the package; a test has to ask for it.
#[cfg(test)]
#[link(name = "lapack")]
extern "C" {}
