//! Each stage's observation weights.
//!
//! Follow-up is cut into spells, and each has a model of staying observed
//! through it. A stage's weight is zero if the outcome is unknown, and otherwise
//! one over the chance of staying through its own spell and the later ones.

mod cox;
mod logistic;
mod parametric;

use ndarray::Array2;

use super::report::ModelReport;
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::{collected, with_capacity};
use crate::arithmetic::quantile::weighted_quantile;
use crate::data::design::{Cells, Scratch};
use crate::data::input::{Input, SpellInput, StayingInput};
use cox::Cox;
use logistic::Logistic;
use parametric::Parametric;

/// A model of staying observed through one spell.
pub trait Staying {
    type Fit<V: Lanes>;

    fn new_fit<V: Lanes>(&self) -> Self::Fit<V>;

    /// Writes one over the chance of staying, for each member who stayed.
    /// Returns a flag for the lanes that converged.
    fn fit<V: Lanes>(
        &self,
        fit: &mut Self::Fit<V>,
        cases: &[V],
        start: Option<&Self::Fit<f64>>,
        out: (&mut [V], &mut Scratch<V>),
    ) -> V;

    /// Takes the case weights and their derivatives, and adds to the latter what
    /// follows from those in the logs of the inverses.
    fn pull_back(
        &self,
        fit: &Self::Fit<f64>,
        d_log: &[f64],
        cases: (&[f64], &mut [f64]),
        scratch: &mut Scratch<f64>,
    );

    fn report(&self, fit: &Self::Fit<f64>) -> ModelReport;
}

/// Makes one model, `Model`, of several.
macro_rules! models {
    ($($kind:ident),*) => {
        #[allow(clippy::large_enum_variant)]
        enum Model { $($kind($kind)),* }

        pub enum ModelFit<V: Lanes> { $($kind(<$kind as Staying>::Fit<V>)),* }

        impl Model {
            fn new(cells: &Cells, spell: &SpellInput) -> Result<Self, Error> {
                Ok(match &spell.model { $(StayingInput::$kind(own) => Self::$kind($kind::new(cells, spell, own)?)),* })
            }
        }

        impl Staying for Model {
            type Fit<V: Lanes> = ModelFit<V>;

            fn new_fit<V: Lanes>(&self) -> Self::Fit<V> {
                match self { $(Self::$kind(own) => ModelFit::$kind(own.new_fit())),* }
            }

            fn fit<V: Lanes>(
                &self, fit: &mut Self::Fit<V>, cases: &[V], start: Option<&Self::Fit<f64>>,
                out: (&mut [V], &mut Scratch<V>),
            ) -> V {
                paired!(self, fit, ModelFit [$($kind)*], |own, fit, start = start| own.fit(fit, cases, start, out))
            }

            fn pull_back(&self, fit: &Self::Fit<f64>, d_log: &[f64], cases: (&[f64], &mut [f64]), scratch: &mut Scratch<f64>) {
                paired!(self, fit, ModelFit [$($kind)*], |own, fit| own.pull_back(fit, d_log, cases, scratch))
            }

            fn report(&self, fit: &Self::Fit<f64>) -> ModelReport {
                paired!(self, fit, ModelFit [$($kind)*], |own, fit| own.report(fit))
            }
        }
    };
}

models!(Logistic, Parametric, Cox);

struct Spell {
    stage: usize,
    model: Model,
    /// The members with a known outcome.
    weighted: Vec<u32>,
    lost: Vec<u32>,
}

pub struct Observation {
    spells: Vec<Spell>,
    known: Vec<f64>,
    /// For each stage, the cells whose weights set its cap.
    capped: Vec<Vec<u32>>,
    truncate: f64,
    /// See [`Cells::patients_per_weight`].
    patients_per_weight: f64,
}

impl Observation {
    pub fn new(
        input: &Input,
        cells: &Cells,
        known: &[f64],
        spells: &[SpellInput],
        truncate: f64,
    ) -> Result<Self, Error> {
        let cells_where = |holds: &dyn Fn(usize) -> bool| -> Vec<u32> {
            collected(
                (0..).zip(&*cells.example).filter(|(_, &row)| holds(row as usize)).map(|(cell, _)| cell),
            )
        };
        let spells = spells.iter().map(|spell| {
            Ok(Spell {
                stage: spell.stage,
                model: Model::new(cells, spell)?,
                weighted: cells_where(&|row| spell.member[row] > 0.0 && known[row] > 0.0),
                lost: cells_where(&|row| spell.member[row] > 0.0 && spell.stayed[row] == 0.0),
            })
        });
        let capped = input.stages.iter().map(|stage| {
            cells_where(&|row| {
                truncate < 1.0 && known[row] > 0.0 && stage.eligible.is_none_or(|x| x[row] > 0.0)
            })
        });
        Ok(Self {
            spells: spells.collect::<Result<_, Error>>()?,
            known: cells.values(known),
            capped: capped.collect(),
            truncate,
            patients_per_weight: cells.patients_per_weight,
        })
    }
}

pub struct ObservationFit<V: Lanes> {
    /// By stage and cell.
    pub weights: Array2<V>,
    spells: Vec<ModelFit<V>>,
    inverse: Vec<V>,
    caps: Vec<V>,
    pairs: Vec<(f64, f64)>,
}

impl<V: Lanes> ObservationFit<V> {
    pub fn new(model: &Observation) -> Self {
        let (stages, cells) = (model.capped.len(), model.known.len());
        Self {
            weights: matrix(stages, cells),
            spells: model.spells.iter().map(|spell| spell.model.new_fit()).collect(),
            inverse: zeros(cells),
            caps: zeros(stages),
            pairs: with_capacity(model.capped.iter().map(Vec::len).max().unwrap_or(0)),
        }
    }

    /// Returns a flag for the lanes that converged.
    pub fn fit(
        &mut self,
        model: &Observation,
        cases: &[V],
        start: Option<&ObservationFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            for stage in 0..self.caps.len() {
                for (weight, &known) in self.weights.line_mut(stage).iter_mut().zip(&model.known) {
                    *weight = V::splat(known);
                }
            }
            let mut good = V::one();
            for (k, (spell, fit)) in model.spells.iter().zip(&mut self.spells).enumerate() {
                let start = start.map(|start| &start.spells[k]);
                let converged = spell.model.fit(fit, cases, start, (&mut self.inverse, scratch));
                // A resample that loses nobody needs no model.
                let mut lost = V::zero();
                for &cell in &spell.lost {
                    lost += cases[cell as usize];
                }
                good = good * lost.choose(converged, V::one());
                for stage in 0..=spell.stage {
                    let weights = self.weights.line_mut(stage);
                    for cell in spell.weighted.iter().map(|&cell| cell as usize) {
                        weights[cell] = weights[cell] * lost.choose(self.inverse[cell], V::one());
                    }
                }
            }
            for stage in 0..self.caps.len() {
                self.find_cap(model, stage, cases);
                if model.truncate < 1.0 {
                    for weight in self.weights.line_mut(stage) {
                        *weight = weight.smaller(self.caps[stage]);
                    }
                }
            }
            good
        })
    }

    fn find_cap(&mut self, model: &Observation, stage: usize, cases: &[V]) {
        let weights = self.weights.line(stage);
        for (lane, cap) in self.caps[stage].lanes_mut().iter_mut().enumerate() {
            let pairs = model.capped[stage].iter().map(|&cell| {
                (
                    weights[cell as usize].lanes()[lane],
                    cases[cell as usize].lanes()[lane] * model.patients_per_weight,
                )
            });
            self.pairs.clear();
            self.pairs.extend(pairs.filter(|pair| pair.1 > 0.0));
            *cap = if self.pairs.is_empty() {
                f64::INFINITY
            } else {
                weighted_quantile(&mut self.pairs, model.truncate)
            };
        }
    }
}

impl ObservationFit<f64> {
    /// Adds to `d_cases` what follows from derivatives in each stage's log
    /// weights. A cap counts as a constant: a quantile is not smooth in the
    /// case weights.
    pub fn pull_back(
        &self,
        model: &Observation,
        d_log_weights: &Array2<f64>,
        (cases, d_cases): (&[f64], &mut [f64]),
        scratch: &mut Scratch<f64>,
    ) {
        for (spell, fit) in model.spells.iter().zip(&self.spells) {
            let mut d_log: Vec<f64> = zeros(d_cases.len());
            for stage in 0..=spell.stage {
                let (weights, d_own) = (self.weights.line(stage), d_log_weights.line(stage));
                for cell in spell.weighted.iter().map(|&cell| cell as usize) {
                    d_log[cell] += d_own[cell] * f64::from(weights[cell] < self.caps[stage]);
                }
            }
            spell.model.pull_back(fit, &d_log, (cases, d_cases), scratch);
        }
    }

    pub fn reports(&self, model: &Observation) -> Vec<ModelReport> {
        model.spells.iter().zip(&self.spells).map(|(spell, fit)| spell.model.report(fit)).collect()
    }

    /// Whether a model of censoring times has failed. A logistic model that has
    /// not converged is reported, not refused.
    pub fn failed(&self, model: &Observation) -> bool {
        let mut spells = model.spells.iter().zip(self.reports(model));
        spells.any(|(spell, report)| !report.converged && !matches!(spell.model, Model::Logistic(_)))
    }
}
