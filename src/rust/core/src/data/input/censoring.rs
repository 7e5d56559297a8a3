//! The input that describes censoring and loss to follow-up.

use super::options::{Columns, Distribution};

/// How the chance of staying observed through a spell is modelled.
#[derive(Clone, Debug)]
pub enum CensoringModelInput<'a> {
    Logistic(()),
    Parametric(ParametricInput<'a>),
    Cox(CoxInput<'a>),
}

/// With a design, Breslow's estimates, and its first column must be the
/// intercept. With none, the product-limit curve.
#[derive(Clone, Debug)]
pub struct CoxInput<'a> {
    pub time: &'a [f64],
    pub stratum: &'a [f64],
}

#[derive(Clone, Debug)]
pub struct ParametricInput<'a> {
    /// Of the time to censoring.
    pub distribution: Distribution,
    pub log_time: &'a [f64],
}

/// The time that some patients spend in a stage.
#[derive(Clone, Debug)]
pub struct IntervalInput<'a> {
    pub stage: usize,
    /// 1 for those patients. The others have zeros in the design.
    pub at_risk: &'a [f64],
    /// 0 for a member who was lost during it.
    pub uncensored: &'a [f64],
    pub design: Columns<'a>,
    pub model: CensoringModelInput<'a>,
    /// For an augmented outcome.
    pub subintervals: Option<SubintervalsInput<'a>>,
}

#[derive(Clone, Debug)]
pub struct SubintervalsInput<'a> {
    /// When each but the first begins, on the scale of the model's times.
    pub cuts: &'a [f64],
    /// Each member's last checkpoint, from zero.
    pub last: &'a [f64],
    /// Its first column is the intercept, and other patients have zeros.
    pub design: Columns<'a>,
}

#[derive(Clone, Debug)]
pub struct FollowUpInput<'a> {
    /// In the order that a patient goes through them.
    pub intervals: Vec<IntervalInput<'a>>,
    /// The quantile at which each stage's weights are capped; 1 caps nothing.
    pub truncate: f64,
    /// Whether a stage's reduction is weighted for staying through the earlier ones.
    pub earlier: bool,
    /// Whether everyone gets an outcome, in place of the weights of the outcome equations.
    pub augmented: bool,
}

#[derive(Clone, Debug)]
pub enum CensoringMethod<'a> {
    FollowUp(FollowUpInput<'a>),
    Aft(Distribution),
}

#[derive(Clone, Debug)]
pub struct CensoringInput<'a> {
    /// 1 where the outcome is known.
    pub event: &'a [f64],
    pub method: CensoringMethod<'a>,
}

impl<'a> IntervalInput<'a> {
    pub(super) fn add_columns(&self, all: &mut Columns<'a>) {
        all.extend(self.design.iter().chain([&self.at_risk, &self.uncensored]));
        all.extend(self.subintervals.iter().flat_map(|own| own.design.iter().chain([&own.last])));
        match &self.model {
            CensoringModelInput::Logistic(()) => {}
            CensoringModelInput::Parametric(own) => all.push(own.log_time),
            CensoringModelInput::Cox(own) => all.extend([own.time, own.stratum]),
        }
    }
}
