//! The one backward recursion behind every estimator, and its reverse pass.

pub mod forward;
pub mod plan;
pub mod problem;
pub mod reverse;
pub mod shared;
pub mod single;
pub mod stage;
pub mod step;
