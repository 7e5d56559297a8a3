//! What is made of the recursion: estimates, variances, bootstraps and values.

pub mod augmented;
pub mod bootstrap;
pub mod estimate;
pub mod job;
pub mod resample;
pub mod sandwich;
pub mod value;
