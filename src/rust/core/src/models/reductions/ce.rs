//! The conditional expectation (CE) estimator: least squares of the full blip on the tailoring
//! design.

use super::reduce::{projected, Reads, Reduce, Seed, Shape, Solved};
use crate::arithmetic::lanes::Lanes;
use crate::data::input::Columns;
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::full::{Fitted, FullModel};
use crate::models::outcome::Source;
use crate::models::projection::Projection;
use crate::models::report::Failure;

pub struct Ce;

impl Ce {
    pub fn new(_: Source, _: &FullModel, _: &[Columns], (): &()) -> Result<Self, Failure> {
        Ok(Self)
    }
}

impl Reduce for Ce {
    projected!();

    fn shape(&self) -> Shape {
        Shape { reads: Reads::Values, parameters: 0, rule: 0 }
    }

    fn solve<V: Lanes>(
        &self,
        fit: &Projection<V>,
        from: Solved<V>,
        partial: &mut Blip<V>,
        scratch: &mut Scratch<V>,
    ) {
        let buffer = &mut scratch.rows;
        fit.solve_values(
            from.tailor,
            from.stage.by.cases,
            &from.full.values,
            &mut partial.coefficients,
            buffer,
        );
        from.tailor.predict(partial, buffer);
    }

    fn pull_back(
        &self,
        fit: &Projection<f64>,
        from: Solved<f64>,
        partial: &Blip<f64>,
        mut seed: Seed,
        d: &mut Derivatives,
    ) {
        from.tailor.pull_back(&d.partial, &mut seed.coefficients, &mut d.scratch.rows);
        let projected = seed.projected(from.tailor, partial);
        fit.pull_back_values(
            projected,
            from.stage.by.cases,
            &from.full.values,
            &mut d.cases,
            &mut d.full,
            &mut d.scratch,
        );
    }
}
