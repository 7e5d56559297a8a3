//! A parametric model of the time to censoring.

use super::*;
use crate::data::basis::Basis;
use crate::data::design::Design;
use crate::data::input::ParametricInput;
use crate::models::survival::{Survival, SurvivalFit};

pub struct Parametric {
    basis: Basis,
    design: Design,
    survival: Survival,
    member: Vec<f64>,
    stayed: Vec<f64>,
}

pub struct ParametricFit<V> {
    survival: SurvivalFit<V>,
    member: Vec<V>,
}

impl Parametric {
    pub fn new(cells: &Cells, spell: &SpellInput, input: &ParametricInput) -> Result<Self, Error> {
        let linear = cells.linear(&spell.design)?;
        let basis = linear.basis.clone();
        let key = [&spell.design[..], &[input.log_time, spell.stayed, spell.member]].concat();
        let design = cells.design(&key, None, basis.rank() + 1, &|row, out| {
            linear.write_row(row, out);
            out[basis.rank()] = input.log_time[row];
        });
        let survival = Survival::new(input.distribution, &design, cells, |row| spell.stayed[row] == 0.0);
        Ok(Self {
            basis,
            design,
            survival,
            member: cells.values(spell.member),
            stayed: cells.values(spell.stayed),
        })
    }
}

impl Staying for Parametric {
    type Fit<V: Lanes> = ParametricFit<V>;

    fn new_fit<V: Lanes>(&self) -> ParametricFit<V> {
        let member = collected(self.member.iter().map(|&member| V::splat(member)));
        ParametricFit { survival: SurvivalFit::new(&self.design), member }
    }

    fn fit<V: Lanes>(
        &self,
        ParametricFit { survival: fit, member }: &mut ParametricFit<V>,
        cases: &[V],
        start: Option<&ParametricFit<f64>>,
        (inverse, scratch): (&mut [V], &mut Scratch<V>),
    ) -> V {
        vectorized!(V, {
            fit.fit(
                &self.survival,
                &self.design,
                (member, cases),
                start.map(|start| &start.survival),
                scratch,
            );
            self.design.predict(0, &fit.parameters, &mut scratch.0[0], inverse);
            // The bound keeps the weight of a cell outside the resample finite.
            let inverse_survival = |z| (-self.survival.distribution.term(z, false).value).min(30.0).exp();
            for (inverse, _) in inverse.iter_mut().zip(&self.stayed).filter(|(_, &stayed)| stayed > 0.0) {
                *inverse = inverse.map(inverse_survival);
            }
            fit.converged
        })
    }

    fn pull_back(
        &self,
        fit: &ParametricFit<f64>,
        d_log: &[f64],
        (_, d_cases): (&[f64], &mut [f64]),
        scratch: &mut Scratch<f64>,
    ) {
        let (fit, [first, second, ..]) = (&fit.survival, &mut scratch.0);
        let residual = self.design.values(0, &fit.parameters, first);
        let d_parameters = self.design.moments_of(fit.parameters.len(), second, move |cell| {
            -d_log[cell] * self.survival.distribution.term(residual(cell), false).slope
        });
        let score = fit.pull_back((&self.survival, &self.design), d_parameters, [first, second]);
        d_cases.iter_mut().enumerate().for_each(|(cell, d)| *d += self.member[cell] * score(cell));
    }

    fn report(&self, ParametricFit { survival: fit, .. }: &ParametricFit<f64>) -> ModelReport {
        let mut coefficients = vec![0.0; self.basis.rank()];
        fit.coefficients(&mut coefficients);
        ModelReport {
            scale: Some(fit.scale()),
            converged: fit.converged.any(),
            ..ModelReport::new(&self.basis, &coefficients)
        }
    }
}
