//! Rows that are the visits of patients, in any order. Each row is then a cell of its own.

use super::input::VisitsInput;
use crate::arithmetic::lanes::Lanes;
use crate::arithmetic::memory::{collected, copied};

pub struct Visits {
    /// The row numbers, in order of patient and then of visit.
    order: Vec<u32>,
    /// 1 for each row that is its patient's first.
    pub first: Vec<f64>,
}

impl Visits {
    pub fn new(input: &VisitsInput) -> Self {
        Self { order: collected(input.order.iter().map(|&row| row as u32)), first: copied(input.first) }
    }

    /// Replaces each row's value by the values of the patient's earlier rows, combined with `join`. A first
    /// visit gets `none`.
    #[inline(always)]
    pub fn join_earlier<V: Lanes>(&self, values: &mut [V], none: V, join: impl Fn(V, V) -> V) {
        let mut joined = none;
        for row in self.order.iter().map(|&row| row as usize) {
            let before = if self.first[row] > 0.0 { none } else { joined };
            (joined, values[row]) = (join(before, values[row]), before);
        }
    }

    /// [`Self::join_earlier`] for the patient's later rows.
    #[inline(always)]
    pub fn join_later<V: Lanes>(&self, values: &mut [V], none: V, join: impl Fn(V, V) -> V) {
        let mut joined = none;
        for row in self.order.iter().rev().map(|&row| row as usize) {
            let own = std::mem::replace(&mut values[row], joined);
            joined = if self.first[row] > 0.0 { none } else { join(joined, own) };
        }
    }

    #[inline(always)]
    pub fn sum_earlier<V: Lanes>(&self, values: &mut [V]) {
        self.join_earlier(values, V::zero(), |a, b| a + b);
    }

    #[inline(always)]
    pub fn sum_later<V: Lanes>(&self, values: &mut [V]) {
        self.join_later(values, V::zero(), |a, b| a + b);
    }
}
