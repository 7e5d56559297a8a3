//! The statistics of `pats`. Nothing here knows of R.
//!
//! An [`Input`] of numeric columns becomes a [`Problem`]. The point estimate
//! ([`fit`]), a bootstrap replicate ([`Job`]) and a cross-fitting fold
//! ([`value_scores`]) then run the one recursion on different case weights.

#[macro_use]
mod lanes;

mod basis;
mod bootstrap;
mod design;
mod error;
mod estimate;
mod influence;
mod input;
mod job;
mod kernels;
mod memory;
mod models;
mod patterns;
mod problem;
mod quantile;
mod recursion;
mod resample;
mod sandwich;
mod stage;
mod value;

pub use bootstrap::{Run, Task};
pub use error::{Error, Model};
pub use estimate::{fit, Estimate, ModelReport, PseudoOutcomeCheck, StageEstimate};
pub use input::*;
pub use job::Job;
pub use lanes::Instructions;
pub use memory::guarded;
pub use problem::Problem;
pub use resample::{resample_counts, Stream};
pub use sandwich::rule_variance;
pub use value::{value_scores, Policy, Scores};
