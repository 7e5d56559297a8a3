//! The input that describes censoring and loss to follow-up.

use super::options::{Columns, Distribution};

/// The model for the probability of remaining uncensored through a follow-up interval.
#[derive(Clone, Debug)]
pub enum CensoringModelInput<'a> {
    Logistic(()),
    Parametric(ParametricInput<'a>),
    Cox(CoxInput<'a>),
}

/// With a design, whose first column must be the intercept, a Cox model with Breslow's baseline hazard.
/// With no design, the Kaplan-Meier estimate.
#[derive(Clone, Debug)]
pub struct CoxInput<'a> {
    pub time: &'a [f64],
    pub stratum: &'a [f64],
}

#[derive(Clone, Debug)]
pub struct ParametricInput<'a> {
    /// The distribution of the time to censoring.
    pub distribution: Distribution,
    pub log_time: &'a [f64],
}

/// A follow-up interval: the time that some patients spend in a stage, or between two of its visits.
#[derive(Clone, Debug)]
pub struct IntervalInput<'a> {
    pub stage: usize,
    /// If a patient can have several counting-process rows in the interval: each row's patient, counted
    /// from zero. The interval's other columns then have a value for each of these rows, which are all at
    /// risk, and in order of patient and then of time.
    pub patient: Option<&'a [f64]>,
    /// The time at which each row joins the risk set, never as a logarithm; `None` if all join at zero. A
    /// row is at risk of a censoring at exactly that time.
    pub entry: Option<&'a [f64]>,
    /// 1 for the patients at risk of censoring in the interval. The others have zeros in the design.
    pub at_risk: &'a [f64],
    /// 0 for a patient at risk who was censored during the interval, and otherwise 1.
    pub uncensored: &'a [f64],
    pub design: Columns<'a>,
    pub model: CensoringModelInput<'a>,
    /// The division of the interval that an augmented outcome needs.
    pub subintervals: Option<SubintervalsInput<'a>>,
}

#[derive(Clone, Debug)]
pub struct SubintervalsInput<'a> {
    /// The time at which each subinterval but the first begins, on the scale of the censoring model's
    /// times.
    pub cuts: &'a [f64],
    /// The last subinterval in which each patient was at risk, counted from zero. Counting-process rows
    /// are split at the cut points, so for them it is the row's only subinterval.
    pub last: &'a [f64],
    /// The design of the outcome regressions. Its first column is the intercept, and patients who are not
    /// at risk have zeros.
    pub design: Columns<'a>,
}

#[derive(Clone, Debug)]
pub struct FollowUpInput<'a> {
    /// The follow-up intervals, in the order in which a patient goes through them.
    pub intervals: Vec<IntervalInput<'a>>,
    /// The quantile at which each stage's censoring weights are truncated; 1 truncates nothing.
    pub truncate: f64,
    /// Whether a stage's reduction is weighted by the inverse probability of remaining uncensored through
    /// the earlier stages.
    pub earlier: bool,
    /// Whether every patient gets an augmented outcome, in place of censoring weights in the outcome
    /// equations.
    pub augmented: bool,
}

#[derive(Clone, Debug)]
pub enum CensoringMethod<'a> {
    FollowUp(FollowUpInput<'a>),
    Aft(Distribution),
}

#[derive(Clone, Debug)]
pub struct CensoringInput<'a> {
    /// 1 where the outcome is observed.
    pub event: &'a [f64],
    pub method: CensoringMethod<'a>,
}

impl<'a> IntervalInput<'a> {
    pub(crate) fn add_columns(&self, all: &mut Columns<'a>) {
        all.extend(self.design.iter().chain([&self.at_risk, &self.uncensored]));
        all.extend(self.entry);
        all.extend(self.subintervals.iter().flat_map(|own| own.design.iter().chain([&own.last])));
        match &self.model {
            CensoringModelInput::Logistic(()) => {}
            CensoringModelInput::Parametric(own) => all.push(own.log_time),
            CensoringModelInput::Cox(own) => all.extend([own.time, own.stratum]),
        }
    }
}
