//! One stage of the recursion: its models, then its blips.

use crate::design::Scratch;
use crate::lanes::{zeros, Lanes};
use crate::models::logistic::LogisticFit;
use crate::models::outcome::{OutcomeFit, Weighting};
use crate::models::projection::Projection;
use crate::models::treatment::PropensityFit;
use crate::problem::{Reduction, Stage, Tailoring};

/// The weights of the cells.
#[derive(Clone, Copy)]
pub struct Weights<'a, V> {
    pub cases: &'a [V],
    /// Case weights times any censoring weights, for the outcome equations.
    pub observed: &'a [V],
}

/// A solved blip.
pub struct Blip<V> {
    /// In the design's basis; an outcome model's treatment-free ones come first.
    pub coefficients: Vec<V>,
    /// The effect of treating, in each cell.
    pub values: Vec<V>,
}

impl<V: Lanes> Blip<V> {
    pub fn new(coefficients: usize, cells: usize) -> Self {
        Self { coefficients: zeros(coefficients), values: zeros(cells) }
    }
}

pub struct IptwFit<V> {
    pub propensity: LogisticFit<V>,
    pub outcome: OutcomeFit<V>,
}

pub struct PartialFit<V> {
    /// `gamma_star`.
    pub blip: Blip<V>,
    /// See [`Stage::rule_length`].
    pub rule: Vec<V>,
    pub projection: Projection<V>,
    pub iptw: Option<IptwFit<V>>,
}

pub struct StageFit<V> {
    pub propensity: PropensityFit<V>,
    pub outcome: OutcomeFit<V>,
    /// `gamma_dagger`; in a fully adaptive strategy it is `gamma` too.
    pub full: Blip<V>,
    pub partial: Option<PartialFit<V>>,
    /// Tells a blip column that a resample lacks from one that it cannot estimate.
    blip_rank: Projection<V>,
}

/// How much of a stage has to be estimable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Every coefficient of the full blip.
    Everything,
    /// The partial blip, and the full blip of the patients who are present.
    Replicate,
    /// The partial blip alone, where no earlier stage reads the full one.
    PartialOnly,
}

impl Need {
    pub fn reads_full_blip(self, stage: &Stage) -> bool {
        self != Self::PartialOnly || !matches!(stage.reduction(), Some(Reduction::Iptw { .. }))
    }
}

impl<V: Lanes> StageFit<V> {
    pub fn new(stage: &Stage) -> Self {
        let cells = stage.treatment.len();
        let partial = stage.tailoring.as_ref().map(|Tailoring { tailor, reduction }| {
            let (coefficients, iptw) = match reduction {
                Reduction::Iptw { propensity, outcome } => (
                    outcome.size(),
                    Some(IptwFit {
                        propensity: LogisticFit::new(propensity),
                        outcome: OutcomeFit::new(outcome),
                    }),
                ),
                _ => (tailor.basis.rank(), None),
            };
            PartialFit {
                blip: Blip::new(coefficients, cells),
                rule: zeros(stage.rule_length()),
                projection: Projection::new(&tailor.design),
                iptw,
            }
        });
        Self {
            propensity: PropensityFit::new(&stage.propensity),
            outcome: OutcomeFit::new(&stage.outcome),
            full: Blip::new(stage.outcome.size(), cells),
            partial,
            blip_rank: Projection::new(&stage.blip.design),
        }
    }

    pub fn iptw(&self) -> Option<&IptwFit<V>> {
        self.partial.as_ref()?.iptw.as_ref()
    }

    /// The blip that the stage's rule follows.
    pub fn reported(&self) -> &Blip<V> {
        self.partial.as_ref().map_or(&self.full, |partial| &partial.blip)
    }

    /// Writes the reported coefficients, on the scale of the design.
    #[inline(always)]
    pub fn write_coefficients(&self, stage: &Stage, out: &mut [V]) {
        let all = &self.reported().coefficients;
        out.copy_from_slice(&all[all.len() - out.len()..]);
        stage.reported().basis.restore(out);
    }

    /// Fits what depends on the weights but not on the pseudo-outcome. Returns
    /// a flag for the lanes that succeeded.
    pub fn prepare(
        &mut self,
        stage: &Stage,
        weights: Weights<V>,
        need: Need,
        start: Option<&StageFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            let Weights { cases, observed } = weights;
            let mut good =
                self.propensity.fit(&stage.propensity, cases, start.map(|s| &s.propensity), scratch);
            let full = self.propensity.received();
            let weighting = |partial| Weighting { observed, treatment: &stage.treatment, full, partial };

            if let (Some(tailoring), Some(partial)) = (&stage.tailoring, &mut self.partial) {
                if let (Reduction::Iptw { propensity, outcome }, Some(fit)) =
                    (&tailoring.reduction, &mut partial.iptw)
                {
                    let start = start.and_then(StageFit::iptw);
                    fit.propensity.fit(propensity, cases, start.map(|s| &s.propensity), scratch);
                    let by = weighting(Some(&fit.propensity.likelihood));
                    good = good
                        * fit.propensity.converged
                        * fit.outcome.prepare(outcome, by, start.map(|s| &s.outcome), scratch);
                    for k in outcome.blip() {
                        good = good * (V::one() - fit.outcome.dropped(k));
                    }
                } else {
                    partial.projection.prepare(&tailoring.tailor.design, cases, scratch);
                    good = good
                        * (V::one()
                            - partial.projection.system.any_dropped(0..tailoring.tailor.basis.rank()));
                }
            }
            if need.reads_full_blip(stage) {
                good = good
                    * self.outcome.prepare(
                        &stage.outcome,
                        weighting(None),
                        start.map(|s| &s.outcome),
                        scratch,
                    );
                good = good * (V::one() - self.lacks_full_blip(stage, cases, need, scratch));
            }
            good
        })
    }

    /// A resample that has nobody in a rare level of a non-tailoring modifier
    /// loses that blip column, yet still has a blip for everyone in it. The
    /// marginal average is the exception: it needs unobserved combinations.
    #[inline(always)]
    fn lacks_full_blip(&mut self, stage: &Stage, cases: &[V], need: Need, scratch: &mut Scratch<V>) -> V {
        let mut lacking = V::zero();
        for k in stage.outcome.blip() {
            lacking = lacking.larger(self.outcome.dropped(k));
        }
        let strict =
            need == Need::Everything || matches!(stage.reduction(), None | Some(Reduction::Marginal(_)));
        if strict || !lacking.any() {
            return lacking;
        }
        self.blip_rank.prepare(&stage.blip.design, cases, scratch);
        lacking = V::zero();
        for (column, k) in stage.outcome.blip().enumerate() {
            lacking = lacking.larger(self.outcome.dropped(k) - self.blip_rank.system.dropped(column));
        }
        lacking
    }

    /// Solves the partial blip, after the full one, for the same outcome sums.
    pub fn reduce(&mut self, stage: &Stage, cases: &[V], sums: &[V], scratch: &mut Scratch<V>) {
        let (Some(Tailoring { tailor, reduction }), Some(partial)) = (&stage.tailoring, &mut self.partial)
        else {
            return;
        };
        let full = &self.full;
        let PartialFit { blip: Blip { coefficients, values }, rule, projection, iptw } = partial;
        vectorized!(V, {
            match reduction {
                Reduction::Ce => {
                    projection.solve(&tailor.design, cases, &full.values, coefficients, scratch);
                    return tailor.design.predict(0, coefficients, &mut scratch.0[0], values);
                }
                Reduction::Iptw { outcome, .. } => {
                    iptw.iter().for_each(|fit| fit.outcome.solve(outcome, sums, coefficients, scratch));
                    return tailor.design.predict(
                        0,
                        &coefficients[outcome.blip()],
                        &mut scratch.0[0],
                        values,
                    );
                }
                Reduction::Groups(groups) => groups.average(cases, &full.values, rule, values, scratch),
                Reduction::Marginal(marginal) => {
                    rule.copy_from_slice(&full.coefficients[stage.outcome.blip()]);
                    marginal.average(&stage.blip, cases, rule, values, scratch);
                }
            }
            projection.solve(&tailor.design, cases, values, coefficients, scratch);
        })
    }
}

/// Solves the full blip design for a pseudo-outcome.
pub fn solve_blip<V: Lanes>(
    stage: &Stage,
    fit: &OutcomeFit<V>,
    sums: &[V],
    blip: &mut Blip<V>,
    scratch: &mut Scratch<V>,
) {
    vectorized!(V, {
        fit.solve(&stage.outcome, sums, &mut blip.coefficients, scratch);
        stage.blip.design.predict(
            0,
            &blip.coefficients[stage.outcome.blip()],
            &mut scratch.0[0],
            &mut blip.values,
        );
    })
}
