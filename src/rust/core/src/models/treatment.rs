//! What a treatment is: its model, its weights, its blip columns and the best
//! choice. Only this module knows that treatments are binary.

use super::logistic::{Logistic, LogisticFit};
use crate::design::{Cells, Scratch};
use crate::input::{Balance, PropensityInput, Solver};
use crate::lanes::Lanes;

/// The value of a treatment over the reference, given the blip of treating.
#[inline(always)]
pub fn effect<V: Lanes>(treatment: V, blip: V) -> V {
    treatment * blip
}

/// The best treatment; the reference when the blip is exactly zero.
#[inline(always)]
pub fn best<V: Lanes>(blip: V, maximize: bool) -> V {
    if maximize {
        V::zero().below(blip)
    } else {
        blip.below(V::zero())
    }
}

/// The outcome model's blip columns, from a row of the blip design.
pub fn write_blip_columns(treatment: f64, design_row: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(design_row).for_each(|(out, x)| *out = treatment * x);
}

/// Turns the probability of the treatment received into that of treating, and back.
pub fn flip_if_untreated(treatment: f64, probability: f64) -> f64 {
    if treatment > 0.0 {
        probability
    } else {
        1.0 - probability
    }
}

/// The weight of a patient in the blip's equations, from the probability of the
/// treatment received. With a `partial` probability it is that of IPTW, tilted.
#[inline(always)]
pub fn equation_weight<V: Lanes>(solver: Solver, treatment: f64, full: V, partial: Option<V>) -> V {
    let received = partial.unwrap_or(full);
    let weight = match solver {
        Solver::Dwols(Balance::Overlap) => V::one() - received,
        Solver::Dwols(Balance::Iptw) => V::one() / received,
        Solver::Gest => (V::one() - received) * V::splat(2.0 * treatment - 1.0),
    };
    match partial {
        Some(partial) => weight * partial / full,
        None => weight,
    }
}

/// The slopes of the log of [`equation_weight`] in the full and the partial
/// model's log odds.
pub fn equation_weight_slopes(solver: Solver, treatment: f64, full: f64, partial: Option<f64>) -> (f64, f64) {
    let sign = 2.0 * treatment - 1.0;
    let untilted = |received: f64| match solver {
        Solver::Dwols(Balance::Iptw) => -sign * (1.0 - received),
        Solver::Dwols(Balance::Overlap) | Solver::Gest => -sign * received,
    };
    match partial {
        Some(partial) => (-sign * (1.0 - full), untilted(partial) + sign * (1.0 - partial)),
        None => (untilted(full), 0.0),
    }
}

pub enum Propensity {
    Fitted(Logistic),
    /// Each cell's probability of the treatment that it received.
    Known(Vec<f64>),
}

impl Propensity {
    pub fn new(cells: &Cells, input: &PropensityInput, treatment: &[f64]) -> Self {
        match input {
            PropensityInput::Logistic(design) => Self::Fitted(Logistic::new(cells, design, treatment)),
            PropensityInput::Known(known) => {
                let rows = cells.example.iter().map(|&row| row as usize);
                Self::Known(rows.map(|row| flip_if_untreated(treatment[row], known[row])).collect())
            }
        }
    }
}

pub enum PropensityFit<V> {
    Fitted(LogisticFit<V>),
    Known(Vec<V>),
}

impl<V: Lanes> PropensityFit<V> {
    pub fn new(propensity: &Propensity) -> Self {
        match propensity {
            Propensity::Fitted(model) => Self::Fitted(LogisticFit::new(model)),
            Propensity::Known(known) => Self::Known(known.iter().map(|&p| V::splat(p)).collect()),
        }
    }

    pub fn logistic(&self) -> Option<&LogisticFit<V>> {
        match self {
            Self::Fitted(fit) => Some(fit),
            Self::Known(_) => None,
        }
    }

    /// Each cell's probability of the treatment that it received.
    pub fn received(&self) -> &[V] {
        match self {
            Self::Fitted(fit) => &fit.likelihood,
            Self::Known(known) => known,
        }
    }

    /// Returns a flag for the lanes that converged.
    #[inline(always)]
    pub fn fit(
        &mut self,
        propensity: &Propensity,
        cases: &[V],
        start: Option<&PropensityFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        let (Propensity::Fitted(model), Self::Fitted(fit)) = (propensity, self) else { return V::one() };
        fit.fit(model, cases, start.and_then(PropensityFit::logistic), scratch);
        fit.converged
    }
}

impl PropensityFit<f64> {
    pub fn pull_back(&self, propensity: &Propensity, d_log_odds: &[f64], d_cases: &mut [f64]) {
        if let (Propensity::Fitted(model), Self::Fitted(fit)) = (propensity, self) {
            fit.pull_back(model, d_log_odds, d_cases);
        }
    }
}
