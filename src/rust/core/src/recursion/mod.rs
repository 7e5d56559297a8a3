//! The backward recursion that all the estimators share, and its derivatives.

pub mod forward;
pub mod plan;
pub mod problem;
pub mod reverse;
pub mod shared;
pub mod single;
pub mod stage;
pub mod step;
