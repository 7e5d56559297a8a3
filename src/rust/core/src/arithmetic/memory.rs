//! Allocations that grow with the data, and that may fail.
//!
//! Rust ends the process when an ordinary allocation fails, and R would end with
//! it. These unwind instead, to the nearest [`guarded`], which every public
//! function that allocates runs in.

use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};

use crate::arithmetic::error::Error;

/// Turns a failed allocation, or a panic, into an error.
pub fn guarded<T>(body: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| Err(Error::from_panic(payload)))
}

pub fn exhausted<T>(length: usize) -> ! {
    resume_unwind(Box::new(Error::Memory { bytes: length as f64 * size_of::<T>() as f64 }))
}

pub fn with_capacity<T>(length: usize) -> Vec<T> {
    let mut values = Vec::new();
    values.try_reserve_exact(length).unwrap_or_else(|_| exhausted::<T>(length));
    in_huge_pages(values)
}

/// A vector of zeros. The operating system supplies its memory pages only as they are written to.
pub fn zeros<T: bytemuck::Zeroable>(length: usize) -> Vec<T> {
    in_huge_pages(bytemuck::try_zeroed_vec(length).unwrap_or_else(|()| exhausted::<T>(length)))
}

/// Asks Linux for huge pages, since faulting in small ones takes a fifth of a large fit.
fn in_huge_pages<T>(values: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    {
        const PAGE: usize = 1 << 21;
        let (start, bytes) = (values.as_ptr() as usize, values.capacity() * size_of::<T>());
        if bytes >= 2 * PAGE {
            let first = start.next_multiple_of(PAGE);
            // SAFETY: the range lies inside the allocation, and the advice changes no contents.
            unsafe {
                libc::madvise(first as *mut _, (start + bytes - first) / PAGE * PAGE, libc::MADV_HUGEPAGE)
            };
        }
    }
    values
}

pub fn filled<T: Clone>(value: T, length: usize) -> Vec<T> {
    let mut values = with_capacity(length);
    values.resize(length, value);
    values
}

/// `collect()`, with room for as many items as there can be.
pub fn collected<T>(items: impl Iterator<Item = T>) -> Vec<T> {
    let (least, most) = items.size_hint();
    let mut values = with_capacity(most.unwrap_or(least));
    values.extend(items);
    values
}

pub fn copied<T: Copy>(values: &[T]) -> Vec<T> {
    collected(values.iter().copied())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_allocation_is_an_error() {
        let expected = Err(Error::Memory { bytes: 8.0 * (1u64 << 58) as f64 });
        assert_eq!(guarded(|| Ok(zeros::<f64>(1 << 58))), expected);
        assert_eq!(guarded(|| Ok(filled(1.0, 1 << 58))), expected);
    }
}
