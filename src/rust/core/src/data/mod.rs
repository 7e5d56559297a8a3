//! The columns that a caller gives, and the designs that are made of them.

pub mod basis;
pub mod design;
pub mod input;
pub mod parts;
pub mod patients;
pub mod patterns;
pub mod predictor;
pub mod scratch;
pub mod validate;
pub mod visits;
