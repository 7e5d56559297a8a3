//! The buffers that the models work in.

use crate::arithmetic::lanes::{zeros, Lanes};

/// Working space, shared by all the models of a recursion. Each buffer can hold
/// a value for every row of any design.
#[derive(Clone)]
pub struct Scratch<V> {
    /// The buffer for a design's sums and predictions by row, and the first that any other work uses.
    pub rows: Vec<V>,
    /// Further buffers. A function that uses them gives them local names.
    pub spare_a: Vec<V>,
    pub spare_b: Vec<V>,
    pub spare_c: Vec<V>,
    pub spare_d: Vec<V>,
    /// Whether refits will start from this fit, so that its models must keep what those need.
    pub for_refits: bool,
}

impl<V: Lanes> Scratch<V> {
    pub fn new(rows: usize) -> Self {
        Self {
            rows: zeros(rows),
            spare_a: zeros(rows),
            spare_b: zeros(rows),
            spare_c: zeros(rows),
            spare_d: zeros(rows),
            for_refits: true,
        }
    }
}
