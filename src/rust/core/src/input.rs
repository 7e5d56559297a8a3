//! What a caller hands over: borrowed numeric columns, one value a patient.
//!
//! A patient with no decision at a stage has zeros in every design column of
//! that stage, intercepts included, and so drops out of its equations.

use crate::error::{require, Error};

/// A design, column by column.
pub type Columns<'a> = Vec<&'a [f64]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Balance {
    Overlap,
    Iptw,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Solver {
    Dwols(Balance),
    Gest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PseudoOutcome {
    Published,
    Consistent,
}

/// The distribution of a survival time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distribution {
    Weibull,
    LogNormal,
    LogLogistic,
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub solver: Solver,
    pub pseudo_outcome: PseudoOutcome,
    pub maximize: bool,
    /// Merge equal rows. It changes the cost and nothing else.
    pub merge: bool,
}

#[derive(Clone, Debug)]
pub enum PropensityInput<'a> {
    Logistic(Columns<'a>),
    Known(&'a [f64]),
}

/// Where each group of patients lies, for local averaging.
#[derive(Clone, Debug)]
pub struct KernelInput<'a> {
    /// Groups of different strata are never averaged together.
    pub stratum: &'a [f64],
    /// Coordinates in bandwidths.
    pub points: Columns<'a>,
}

/// How the full blip becomes the partial blip.
#[derive(Clone, Debug)]
pub enum ReductionInput<'a> {
    Ce,
    /// The mean within groups, numbered from zero, smoothed if there is a kernel.
    Groups {
        group: &'a [f64],
        kernel: Option<KernelInput<'a>>,
    },
    /// Blip column `k` is `held[k] * averaged[k]`: a function of the tailoring
    /// variables times a function of the others.
    Marginal {
        held: Columns<'a>,
        averaged: Columns<'a>,
        eligible: &'a [f64],
    },
    Iptw {
        partial_treatment: Columns<'a>,
    },
}

#[derive(Clone, Debug)]
pub struct TailoringInput<'a> {
    pub tailor: Columns<'a>,
    pub reduction: ReductionInput<'a>,
}

#[derive(Clone, Debug)]
pub struct StageInput<'a> {
    pub treatment: &'a [f64],
    pub propensity: PropensityInput<'a>,
    pub treatment_free: Columns<'a>,
    pub blip: Columns<'a>,
    /// `None` for a fully adaptive strategy.
    pub tailoring: Option<TailoringInput<'a>>,
}

#[derive(Clone, Debug)]
pub enum CensoringMethod<'a> {
    Weights {
        design: Columns<'a>,
        /// `None` for a logistic model of the event indicator.
        distribution: Option<Distribution>,
        /// The quantile at which the weights are capped; 1 caps nothing.
        truncate: f64,
    },
    Aft(Distribution),
}

#[derive(Clone, Debug)]
pub struct CensoringInput<'a> {
    pub event: &'a [f64],
    pub method: CensoringMethod<'a>,
}

#[derive(Clone, Debug)]
pub struct Input<'a> {
    /// Log time when the outcome is censored.
    pub outcome: &'a [f64],
    /// Taken off the outcome. Unless it is zero, every treatment-free design
    /// must span the constant, whose coefficient is reported without it.
    pub centre: f64,
    /// Positive case weights.
    pub weights: Option<&'a [f64]>,
    /// Clusters, numbered from zero.
    pub cluster: Option<&'a [f64]>,
    pub stages: Vec<StageInput<'a>>,
    pub censoring: Option<CensoringInput<'a>>,
    pub options: Options,
}

fn is_binary(column: &[f64]) -> bool {
    column.iter().all(|&x| x == 0.0 || x == 1.0)
}

/// Whether each value is a whole number from zero to below `limit`.
pub(crate) fn is_index(column: &[f64], limit: usize) -> bool {
    column.iter().all(|&x| x < limit as f64 && x == f64::from(x as u32))
}

impl<'a> StageInput<'a> {
    fn add_columns(&self, all: &mut Columns<'a>) {
        all.push(self.treatment);
        match &self.propensity {
            PropensityInput::Logistic(design) => all.extend(design),
            PropensityInput::Known(known) => all.push(known),
        }
        all.extend(self.treatment_free.iter().chain(&self.blip));
        let Some(tailoring) = &self.tailoring else { return };
        all.extend(&tailoring.tailor);
        match &tailoring.reduction {
            ReductionInput::Ce => {}
            ReductionInput::Groups { group, .. } => all.push(group),
            ReductionInput::Marginal { held, averaged, eligible } => {
                all.extend(held.iter().chain(averaged).chain([eligible]));
            }
            ReductionInput::Iptw { partial_treatment } => all.extend(partial_treatment),
        }
    }

    fn validate(&self) -> Result<(), Error> {
        require(is_binary(self.treatment), "a treatment is not 0 or 1")?;
        require(!self.blip.is_empty(), "a blip has no column")?;
        if let PropensityInput::Known(known) = self.propensity {
            require(known.iter().all(|&p| p > 0.0 && p < 1.0), "a propensity is not inside (0, 1)")?;
        }
        let Some(tailoring) = &self.tailoring else { return Ok(()) };
        require(!tailoring.tailor.is_empty(), "a partial blip has no column")?;
        match &tailoring.reduction {
            ReductionInput::Groups { group, kernel } => {
                let groups = kernel.as_ref().map_or(group.len(), |k| k.stratum.len());
                let mut points = kernel.iter().flat_map(|k| &k.points);
                require(is_index(group, groups), "a group is out of range")?;
                require(points.all(|x| x.len() == groups), "kernel points differ in length")
            }
            ReductionInput::Marginal { held, averaged, .. } => require(
                held.len() == self.blip.len() && averaged.len() == self.blip.len(),
                "the marginal factors do not match the blip",
            ),
            _ => Ok(()),
        }
    }
}

impl<'a> Input<'a> {
    /// The columns on which two patients must agree to be merged. The outcome
    /// is one of them only where it enters an equation other than by its sum.
    pub(crate) fn key_columns(&self) -> Columns<'a> {
        let mut all = Vec::new();
        self.stages.iter().for_each(|stage| stage.add_columns(&mut all));
        if let Some(censoring) = &self.censoring {
            all.push(censoring.event);
            match &censoring.method {
                CensoringMethod::Weights { design, distribution, .. } => {
                    all.extend(design);
                    all.extend(distribution.map(|_| self.outcome));
                }
                CensoringMethod::Aft(_) => all.push(self.outcome),
            }
        }
        all.sort_by_key(|column| column.as_ptr());
        all.dedup_by(|a, b| std::ptr::eq(*a, *b));
        all
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        let n = self.outcome.len();
        require(n > 0 && n < i32::MAX as usize, "the number of rows is out of range")?;
        require(!self.stages.is_empty(), "there is no stage")?;
        let others = [Some(self.outcome), self.weights, self.cluster];
        for column in self.key_columns().into_iter().chain(others.into_iter().flatten()) {
            require(column.len() == n, "columns differ in length")?;
            require(column.iter().all(|x| x.is_finite()), "a value is not finite")?;
        }
        require(self.weights.into_iter().flatten().all(|&w| w > 0.0), "a weight is not positive")?;
        require(is_index(self.cluster.unwrap_or(&[]), n), "a cluster is out of range")?;
        self.stages.iter().try_for_each(StageInput::validate)?;
        let tailored = self.stages.iter().filter(|s| s.tailoring.is_some()).count();
        require(tailored == 0 || tailored == self.stages.len(), "only some stages are tailored")?;

        let Some(censoring) = &self.censoring else { return Ok(()) };
        require(self.stages.len() == 1, "a censored outcome has several stages")?;
        require(is_binary(censoring.event), "an event is not 0 or 1")?;
        require(censoring.event.contains(&1.0), "everyone is censored")?;
        match censoring.method {
            CensoringMethod::Weights { truncate, .. } => {
                require(truncate > 0.0 && truncate <= 1.0, "truncate is not inside (0, 1]")
            }
            CensoringMethod::Aft(_) => {
                require(self.options.solver != Solver::Gest, "an AFT model needs dWOLS")
            }
        }
    }
}
