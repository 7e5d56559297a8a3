//! The models that a stage is made of.
//!
//! Each comes as a pair: the fixed data (`Logistic`), and its fit to one set of case weights in
//! each lane (`LogisticFit`), which is allocated once and refitted. Each fit has a `pull_back`,
//! which differentiates it for the sandwich variance.

/// Runs `$body` on a model and its fit, which are variants of the same name in
/// two enums. It can unwrap a fit to start from as well.
macro_rules! paired {
    ($model:expr, $fit:expr, $fits:ident [$($kind:ident)*], |$own:ident, $own_fit:ident| $body:expr) => {
        match ($model, $fit) {
            $((Self::$kind($own), $fits::$kind($own_fit)) => $body,)*
            _ => unreachable!("a fit belongs to another model"),
        }
    };
    ($model:expr, $fit:expr, $fits:ident [$($kind:ident)*], |$own:ident, $own_fit:ident, $start:ident = $from:ident| $body:expr) => {
        match ($model, $fit) {
            $((Self::$kind($own), $fits::$kind($own_fit)) => {
                let $start = match $from {
                    Some($fits::$kind(start)) => Some(start),
                    _ => None,
                };
                $body
            })*
            _ => unreachable!("a fit belongs to another model"),
        }
    };
}

pub mod derivatives;
mod distribution;
pub mod full;
mod logistic;
mod multinomial;
mod newton;
pub mod observation;
pub mod outcome;
pub mod projection;
pub mod reductions;
pub mod report;
mod survival;
pub mod treatments;
pub mod tree;
