//! The numerical kernels in which a fit spends most of its time. They contain no statistics.

mod expit;
mod products;
mod single;
mod system;
mod table;
mod tiles;
mod view;
mod wide;

pub use expit::{exp, exp_pair, expit, expit_begin, expit_finish};
pub use single::dot;
pub use system::System;
pub use table::{Table, AHEAD, CACHED};
pub use tiles::TILE;
pub use view::{Block, Column, View};
