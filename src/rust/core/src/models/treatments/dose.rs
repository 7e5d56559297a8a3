//! A dose, with a normal linear model. The basis is the dose and its square.

use std::sync::Arc;

use ndarray::Array2;

use super::cap::{Cap, CapFit};
use super::kind::{Goal, Kind, TreatmentDerivatives, TreatmentReport};
use super::normal::{write_densities, write_stabilised_weights, Moments, Normal};
use super::predictions::{Balancing, Predictions, TreatedPatients};
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::kernels::System;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::{collected, filled};
use crate::data::design::{Cells, Linear};
use crate::data::input::{PropensityInput, Solver, StageInput, TreatmentKind};
use crate::data::scratch::Scratch;
use crate::models::projection::factor_gram;
use crate::models::report::ModelReport;

pub struct Dose {
    linear: Arc<Linear>,
    dose: Vec<f64>,
    eligible: Vec<f64>,
    range: [f64; 2],
    pub(super) cap: Option<Cap>,
    /// The dose's mean and standard deviation in the full data. G-estimation uses the standardised dose,
    /// whose equations span the same space and are better conditioned.
    centre: f64,
    spread: f64,
}

#[derive(Clone)]
pub struct DoseFit<V> {
    system: System<V>,
    coefficients: Vec<V>,
    mean: Vec<V>,
    variance: V,
    /// The marginal distribution of the dose, which is the numerator of the stabilised weights.
    marginal: Normal<V>,
    patients: V,
    /// The conditional density of the dose received, up to a constant factor. Truncation raises it until
    /// the weight is at the limit.
    density: Vec<V>,
    cap: CapFit<V>,
}

impl Dose {
    pub fn new(cells: &Cells, stage: &StageInput, propensity: &PropensityInput) -> Result<Self, Error> {
        let (PropensityInput::Fitted(design), TreatmentKind::Dose { range, truncate }) =
            (propensity, stage.kind)
        else {
            return Err(Error::Invalid("a dose needs a model"));
        };
        let eligible =
            stage.eligible.map_or_else(|| filled(1.0, cells.example.len()), |own| cells.values(own));
        let dose = cells.values(stage.treatment);
        let weights: Vec<f64> =
            collected(cells.weight.iter().zip(&eligible).map(|(weight, own)| weight * own));
        let mean = |of: &dyn Fn(f64) -> f64| {
            dose.iter().zip(&weights).map(|(&dose, weight)| weight * of(dose)).sum::<f64>()
                / weights.iter().sum::<f64>()
        };
        let centre = mean(&|dose| dose);
        let spread = mean(&|dose| (dose - centre).powi(2)).sqrt();
        require(spread > 0.0 && range[0] < range[1], "a dose does not vary")?;
        let cap = Cap::new(truncate, cells.patients_per_weight)?;
        Ok(Self { linear: cells.linear(design)?, dose, eligible, range, cap, centre, spread })
    }

    pub fn balancing(patients: &TreatedPatients, model: Predictions) -> Result<Balancing, Error> {
        let (TreatmentKind::Dose { truncate, .. }, Some(scale)) = (patients.kind, model.scale) else {
            return Err(Error::Invalid("a dose's model has no scale"));
        };
        let (doses, n) = (patients.received, patients.received.len());
        require(model.fitted.len() == n, "the expected doses do not match the patients")?;
        require(scale > 0.0 && scale.is_finite(), "a scale is not positive")?;
        let marginal_about = |centre| {
            let mut moments = Moments::about(centre);
            doses.iter().zip(patients.cases).for_each(|(&dose, &cases)| moments.add(dose, cases));
            moments.normal()
        };
        let marginal = marginal_about(marginal_about(0.0).mean);
        let (mut weights, mut densities) = (zeros(n), zeros(n));
        write_densities(doses, model.fitted, scale * scale, &mut densities);
        if let Some(cap) = Cap::new(truncate, 1.0)? {
            CapFit::new(n).truncate(&cap, doses, marginal, patients.counts, &filled(1.0, n), &mut densities);
        }
        write_stabilised_weights(doses, marginal, &densities, &mut weights);
        Ok(Balancing { weights, received: densities })
    }

    /// A model whose residual variance is no more than this predicts the dose perfectly.
    fn least_variance(&self) -> f64 {
        1e-14 * self.spread * self.spread
    }

    #[inline(always)]
    fn standard<V: Lanes>(&self, dose: V) -> V {
        (dose - V::splat(self.centre)) * V::splat(1.0 / self.spread)
    }
}

impl Kind for Dose {
    type Fit<V: Lanes> = DoseFit<V>;

    fn is_continuous(&self) -> bool {
        true
    }

    #[inline(always)]
    fn basis<V: Lanes>(&self, part: usize, dose: V) -> V {
        if part == 0 {
            dose
        } else {
            dose * dose
        }
    }

    /// The best dose is the vertex of a concave parabola, held within the range. Otherwise it is the better
    /// end of the range, and the lower one on a tie.
    fn decide<V: Lanes>(&self, blips: &Array2<V>, goal: &Goal, out: &mut [V]) {
        vectorized!(V, {
            let (low, high) = (V::splat(self.range[0]), V::splat(self.range[1]));
            let width = self.range[1] - self.range[0];
            let (flat, straight) = (V::splat(goal.tie / width), V::splat(-goal.tie / (width * width)));
            for ((out, &slope), &curvature) in out.iter_mut().zip(blips.line(0)).zip(blips.line(1)) {
                let (slope, curvature) = (goal.net_blip(0, slope), goal.net_blip(1, curvature));
                let end = flat.if_below(curvature.times_plus(low + high, slope), high, low);
                let vertex = (V::splat(-0.5) * slope / curvature).larger(low).smaller(high);
                *out = curvature.if_below(straight, vertex, end);
            }
        })
    }

    /// A best dose inside the range is a smooth function of the blip's coefficients.
    fn pull_back_decision(
        &self,
        followed: &Array2<f64>,
        full: &Array2<f64>,
        decision: &[f64],
        d_regret: &[f64],
        d_followed: &mut Array2<f64>,
    ) {
        for (cell, &dose) in
            decision.iter().enumerate().filter(|(_, &dose)| self.range[0] < dose && dose < self.range[1])
        {
            let d_dose = d_regret[cell] * (full[[0, cell]] + 2.0 * dose * full[[1, cell]]);
            d_followed[[0, cell]] -= d_dose * 0.5 / followed[[1, cell]];
            d_followed[[1, cell]] -= d_dose * dose / followed[[1, cell]];
        }
    }

    fn new_fit<V: Lanes>(&self) -> DoseFit<V> {
        let (size, cells, zero) = (self.linear.basis.rank(), self.dose.len(), V::zeroed());
        DoseFit {
            system: System::new(size),
            coefficients: zeros(size),
            mean: zeros(cells),
            variance: zero,
            marginal: Normal { mean: zero, variance: zero },
            patients: zero,
            density: zeros(cells),
            cap: CapFit::new(if self.cap.is_some() { cells } else { 0 }),
        }
    }

    fn fit<V: Lanes>(
        &self,
        fit: &mut DoseFit<V>,
        cases: &[V],
        _: Option<&DoseFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            let (design, buffer) = (&self.linear.design, &mut scratch.rows);
            factor_gram(design, cases, &mut fit.system, buffer);
            design.moments(0, buffer, &mut fit.coefficients, |cell| cases[cell] * V::splat(self.dose[cell]));
            fit.system.solve(&mut fit.coefficients);
            design.predict(0, &fit.coefficients, buffer, &mut fit.mean);

            let (mut moments, mut residual_squares) = (Moments::about(self.centre), V::zero());
            for (((&cases, &eligible), &dose), &mean) in
                cases.iter().zip(&self.eligible).zip(&self.dose).zip(&fit.mean)
            {
                let (weight, residual) = (cases * V::splat(eligible), V::splat(dose) - mean);
                moments.add(dose, weight);
                residual_squares = (weight * residual).times_plus(residual, residual_squares);
            }
            (fit.patients, fit.variance) = (moments.total, residual_squares / moments.total);
            fit.marginal = moments.normal();
            write_densities(&self.dose, &fit.mean, fit.variance, &mut fit.density);
            if let Some(cap) = &self.cap {
                fit.cap.truncate(cap, &self.dose, fit.marginal, cases, &self.eligible, &mut fit.density);
            }
            V::splat(self.least_variance()).below(fit.variance)
        })
    }

    fn received<'a, V: Lanes>(&self, fit: &'a DoseFit<V>) -> &'a [V] {
        &fit.density
    }

    fn weigh<V: Lanes>(&self, fit: &DoseFit<V>, solver: Solver, out: &mut Array2<V>) {
        vectorized!(V, {
            if solver == Solver::Gest {
                let variance = fit.variance * V::splat(self.spread.powi(-2));
                for (part, constant) in [V::zero(), variance].into_iter().enumerate() {
                    for ((out, &dose), &mean) in out.line_mut(part).iter_mut().zip(&self.dose).zip(&fit.mean)
                    {
                        *out = V::splat(self.basis(part, self.standard(dose)))
                            - self.basis(part, self.standard(mean))
                            - constant;
                    }
                }
                return;
            }
            write_stabilised_weights(&self.dose, fit.marginal, &fit.density, out.line_mut(0));
        })
    }

    fn pull_back(
        &self,
        fit: &DoseFit<f64>,
        d: TreatmentDerivatives,
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let Scratch { rows: d_means, spare_a: buffer, .. } = scratch;
        let mut weights = matrix(d.weights.nrows(), d_cases.len());
        self.weigh(fit, d.solver, &mut weights);
        // The derivatives of a normal log density with respect to its mean and its variance.
        let slopes = |residual: f64, variance: f64| {
            (residual / variance, 0.5 * (residual * residual / variance - 1.0) / variance)
        };
        let (mut d_variance, mut d_marginal) = (0.0, Normal { mean: 0.0, variance: 0.0 });
        for (cell, (d_mean, &dose)) in d_means.iter_mut().zip(&self.dose).enumerate() {
            let (mut d_log_density, mean) = (d.log_received[cell], fit.mean[cell]);
            let mut d_log_marginal = 0.0;
            *d_mean = 0.0;
            if d.solver == Solver::Gest {
                *d_mean -=
                    (d.weights[[0, cell]] + 2.0 * self.standard(mean) * d.weights[[1, cell]]) / self.spread;
                d_variance -= d.weights[[1, cell]] / self.spread.powi(2);
            } else {
                d_log_marginal = d.weights[[0, cell]] * weights[[0, cell]];
                d_log_density -= d_log_marginal;
            }
            // After truncation the density is the marginal density divided by the limit, which counts as a
            // constant.
            if fit.cap.holds(cell) {
                d_log_marginal += std::mem::take(&mut d_log_density);
            }
            let marginal = slopes(dose - fit.marginal.mean, fit.marginal.variance);
            d_marginal.mean += d_log_marginal * marginal.0;
            d_marginal.variance += d_log_marginal * marginal.1;
            let own = slopes(dose - mean, fit.variance);
            *d_mean += d_log_density * own.0;
            d_variance += d_log_density * own.1;
        }
        let design = &self.linear.design;
        let mut direction = design.moments_of(fit.coefficients.len(), buffer, |cell| d_means[cell]);
        fit.system.solve(&mut direction);
        let along = design.values(0, &direction, buffer);
        for (cell, (d, &dose)) in d_cases.iter_mut().zip(&self.dose).enumerate() {
            let (residual, centred) = (dose - fit.mean[cell], dose - fit.marginal.mean);
            let moments = d_variance * (residual * residual - fit.variance)
                + d_marginal.mean * centred
                + d_marginal.variance * (centred * centred - fit.marginal.variance);
            *d += along(cell) * residual + self.eligible[cell] * moments / fit.patients;
        }
    }

    fn report(&self, fit: &DoseFit<f64>) -> TreatmentReport {
        let mut fitted = matrix(1, fit.mean.len());
        fitted.line_mut(0).copy_from_slice(&fit.mean);
        let model = ModelReport {
            scale: Some(fit.variance.sqrt()),
            ..ModelReport::new(&self.linear.basis, &fit.coefficients)
        };
        TreatmentReport { model: Some(model), fitted, separated: fit.variance <= self.least_variance() }
    }
}
