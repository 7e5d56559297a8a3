//! The input of a fit: borrowed numeric columns, with one value for each patient.
//!
//! A patient with no decision at a stage has zeros in every design column of that stage, intercepts
//! included, and so drops out of its equations.

mod censoring;
mod options;
mod stage;

pub use censoring::*;
pub use options::*;
pub use stage::*;

/// Says that the rows of the only stage are visits, which share its models and its blip.
#[derive(Clone, Debug)]
pub struct VisitsInput<'a> {
    /// The row numbers, counted from zero, in order of patient and then of visit.
    pub order: &'a [f64],
    /// 1 for each row that is its patient's first.
    pub first: &'a [f64],
}

#[derive(Clone, Debug)]
pub struct Input<'a> {
    /// The outcome, which is a log time if it is censored.
    pub outcome: &'a [f64],
    /// A constant that is subtracted from the outcome. Unless it is zero, every treatment-free design must
    /// span the intercept, which is reported without this constant.
    pub centre: f64,
    /// Positive case weights.
    pub weights: Option<&'a [f64]>,
    /// 1 for the patients who enter the fit; `None` if all do. With sample splitting these are the held-out
    /// patients when effects are estimated, and the others while a tree is searched for.
    pub included: Option<&'a [f64]>,
    /// Clusters, numbered from zero.
    pub cluster: Option<&'a [f64]>,
    /// Further columns on which patients must agree to be merged, such as the treatments of a given policy.
    pub distinct: Columns<'a>,
    pub stages: Vec<StageInput<'a>>,
    /// Other ways to tailor every stage, with the same reduction, whose values are wanted.
    pub alternatives: Vec<Vec<TailoringInput<'a>>>,
    pub censoring: Option<CensoringInput<'a>>,
    pub visits: Option<VisitsInput<'a>>,
    pub options: Options,
}

impl<'a> Input<'a> {
    /// The indicator of an observed outcome and the follow-up intervals, if there are any intervals.
    pub(crate) fn follow_up(&self) -> Option<(&'a [f64], &FollowUpInput<'a>)> {
        match self.censoring.as_ref()? {
            CensoringInput { event, method: CensoringMethod::FollowUp(own) } if !own.intervals.is_empty() => {
                Some((event, own))
            }
            _ => None,
        }
    }

    /// Whether no patients can be merged. They may have rows of their own, as visits or in a model of
    /// censoring, or a pruned tree may need the spread of their scores.
    pub(crate) fn keeps_patients_apart(&self) -> bool {
        let tailorings = self.stages.iter().flat_map(|stage| &stage.tailoring);
        self.visits.is_some()
            || tailorings.chain(self.alternatives.iter().flatten()).any(TailoringInput::prunes)
            || self.follow_up().is_some_and(|(_, own)| own.intervals.iter().any(|x| x.patient.is_some()))
    }

    /// The columns on which two patients must agree to be merged. The outcome
    /// is one of them only where it enters an equation other than by its sum.
    pub(crate) fn key_columns(&self) -> Columns<'a> {
        let mut all = self.distinct.clone();
        self.alternatives.iter().flatten().for_each(|own| own.add_columns(&mut all));
        self.stages.iter().for_each(|stage| stage.add_columns(&mut all));
        if let Some(censoring) = &self.censoring {
            all.push(censoring.event);
            match &censoring.method {
                CensoringMethod::FollowUp(FollowUpInput { intervals, .. }) => {
                    let by_patient = intervals.iter().filter(|interval| interval.patient.is_none());
                    by_patient.for_each(|interval| interval.add_columns(&mut all));
                }
                CensoringMethod::Aft(_) => all.push(self.outcome),
            }
        }
        all.sort_unstable_by_key(|column| column.as_ptr());
        all.dedup_by(|a, b| std::ptr::eq(*a, *b));
        all
    }
}
