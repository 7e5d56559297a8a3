//! Inference from the recursion: estimates, variances, bootstraps and values, and the diagnostics
//! of a saved fit.

pub mod augmented;
pub mod balancing;
pub mod bootstrap;
pub mod censoring;
pub mod estimate;
pub mod feedback;
pub mod job;
pub mod resample;
pub mod sandwich;
pub mod value;
