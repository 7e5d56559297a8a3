//! Numbers, memory and matrix products. This folder contains no statistics.

#[macro_use]
pub mod lanes;

pub mod arrays;
pub mod error;
pub mod host;
pub mod kernels;
pub mod lapack;
pub mod memory;
pub mod quantile;
