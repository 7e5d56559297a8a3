//! Numbers, memory and matrix products. Nothing here knows of statistics.

#[macro_use]
pub mod lanes;

pub mod arrays;
pub mod error;
pub mod host;
pub mod kernels;
pub mod lapack;
pub mod memory;
pub mod quantile;
