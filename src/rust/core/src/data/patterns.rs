//! Finds the rows that are equal in a set of columns.

use std::collections::HashMap;

use crate::arithmetic::memory::{collected, copied, exhausted, with_capacity};

/// Merging is abandoned if nearly all of this many first rows are distinct.
const PROBE: usize = 20_000;

/// Merging is also abandoned if all of this many first rows are distinct.
const SHORT_PROBE: usize = 2048;

pub struct Patterns {
    /// The pattern of each of the given rows. Patterns are numbered in order of first appearance.
    pub of_item: Vec<u32>,
    /// One data row for each pattern.
    pub example: Vec<u32>,
}

impl Patterns {
    /// Rows of one pattern are always equal. Equal rows may stay apart, which
    /// costs time only.
    pub fn find(columns: &[&[f64]], rows: &[u32], merge: bool) -> Self {
        let merged = merge.then(|| Self::merged(columns, rows)).flatten();
        merged.unwrap_or_else(|| Self { of_item: collected(0..rows.len() as u32), example: copied(rows) })
    }

    /// The patterns, or `None` if too few rows are equal for merging to save time.
    pub fn merged(columns: &[&[f64]], rows: &[u32]) -> Option<Self> {
        let mut seen: HashMap<u64, u32> = HashMap::new();
        let mut of_item = with_capacity(rows.len());
        let mut example: Vec<u32> = with_capacity(rows.len());
        for (item, &row) in rows.iter().enumerate() {
            if (item == PROBE && example.len() > PROBE - PROBE / 100)
                || (item == SHORT_PROBE && example.len() == item)
            {
                return None;
            }
            seen.try_reserve(1).unwrap_or_else(|_| exhausted::<(u64, u32)>(2 * seen.len()));
            let next = example.len() as u32;
            let pattern = *seen.entry(hash(columns, row as usize)).or_insert(next);
            let equal = |&other: &u32| columns.iter().all(|x| x[other as usize] == x[row as usize]);
            if example.get(pattern as usize).is_some_and(equal) {
                of_item.push(pattern);
            } else {
                of_item.push(next);
                example.push(row);
            }
        }
        Some(Self { of_item, example })
    }
}

fn hash(columns: &[&[f64]], row: usize) -> u64 {
    columns.iter().fold(1, |state, column| {
        // Adding zero turns -0.0 into 0.0. Folding the product's halves brings
        // down the high bits, where small whole numbers differ.
        let product = u128::from(state ^ (column[row] + 0.0).to_bits()) * 0x9E37_79B9_7F4A_7C15;
        (product >> 64) as u64 ^ product as u64
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_patterns_as_they_appear() {
        let columns: [&[f64]; 2] = [&[1.0, 0.0, 1.0, -0.0, 1.0], &[2.0, 2.0, 2.0, 2.0, 3.0]];
        let patterns = Patterns::find(&columns, &[0, 1, 2, 3, 4], true);
        assert_eq!(patterns.of_item, [0, 1, 0, 1, 2]);
        assert_eq!(patterns.example, [0, 1, 4]);
        assert_eq!(Patterns::find(&columns, &[4, 0, 2], false).example, [4, 0, 2]);
    }
}
