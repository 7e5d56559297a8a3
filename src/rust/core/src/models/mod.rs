//! The models that a stage is made of.
//!
//! Each comes as a pair: the fixed data (`Logistic`), and its fit to one set of
//! case weights a lane (`LogisticFit`), which is allocated once and refitted.
//! Beside each fit stands its `pull_back`, the same step differentiated.

pub mod averaging;
pub mod censoring;
mod distribution;
pub mod logistic;
pub mod outcome;
pub mod projection;
pub mod survival;
pub mod treatment;
