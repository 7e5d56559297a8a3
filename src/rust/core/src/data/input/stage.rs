//! A stage's input: its treatment, its designs, and how its rule is tailored.

use super::options::Columns;

#[derive(Clone, Debug)]
pub enum PropensityInput<'a> {
    /// The design of the treatment's model.
    Fitted(Columns<'a>),
    /// The probability of each treatment but the reference.
    Known(Columns<'a>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TreatmentKind {
    /// 0 or 1.
    Binary,
    /// Numbered from 0.
    Arms { count: usize },
    /// The best dose is sought within `range`. The weights are capped at their quantile `truncate`.
    Dose { range: [f64; 2], truncate: f64 },
}

impl TreatmentKind {
    /// The number of functions in its basis.
    pub fn parts(self) -> usize {
        match self {
            Self::Binary => 1,
            Self::Arms { count } => count.max(2) - 1,
            Self::Dose { .. } => 2,
        }
    }

    /// The same kind of treatment, with no truncation of its weights.
    pub(crate) fn untruncated(self) -> Self {
        match self {
            Self::Dose { range, .. } => Self::Dose { range, truncate: 1.0 },
            other => other,
        }
    }
}

/// Where each group of patients lies, for local averaging.
#[derive(Clone, Debug)]
pub struct KernelInput<'a> {
    /// Groups of different strata are never averaged together.
    pub stratum: &'a [f64],
    /// Coordinates in bandwidths.
    pub points: Columns<'a>,
}

/// Groups, numbered from zero, and smoothed if there is a kernel.
#[derive(Clone, Debug)]
pub struct GroupsInput<'a> {
    pub group: &'a [f64],
    pub kernel: Option<KernelInput<'a>>,
}

/// Each column of each part is `held` times `averaged`: a function of the
/// tailoring variables times a function of the others.
#[derive(Clone, Debug)]
pub struct MarginalInput<'a> {
    pub held: Vec<Columns<'a>>,
    pub averaged: Vec<Columns<'a>>,
    pub eligible: &'a [f64],
}

/// How the full blip becomes the partial blip.
#[derive(Clone, Debug)]
pub enum ReductionInput<'a> {
    Ce(()),
    Groups(GroupsInput<'a>),
    Marginal(MarginalInput<'a>),
    /// With the design of the partial treatment model.
    Iptw(Columns<'a>),
    Augmented(Extra),
    Target(TargetInput<'a>),
}

/// The partial blip's coefficients, and then its rule, as a function of the full blip's.
#[derive(Clone, Debug)]
pub struct TargetInput<'a> {
    /// A column for each full coefficient.
    pub map: Columns<'a>,
    /// Added to the rule.
    pub offset: &'a [f64],
    /// The positions in the rule, set by set, whose covariance may be asked for.
    pub sets: Columns<'a>,
}

/// Further parts that the augmented estimator reports, after the blip's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extra {
    Nothing,
    /// The mean outcome under the reference treatment.
    Reference,
    /// What the residuals add to each part of CE's blip.
    Corrections,
}

impl Extra {
    pub fn parts(self, own: usize) -> usize {
        match self {
            Self::Nothing => 0,
            Self::Reference => 1,
            Self::Corrections => own,
        }
    }
}

#[derive(Clone, Debug)]
pub struct TailoringInput<'a> {
    /// A design for each part.
    pub tailor: Vec<Columns<'a>>,
    pub reduction: ReductionInput<'a>,
    pub choice: ChoiceInput<'a>,
}

/// How a stage's rule picks each patient's treatment.
#[derive(Clone, Debug)]
pub enum ChoiceInput<'a> {
    /// By the partial blip.
    Best,
    /// By the best tree for the reduction's scores.
    Search(SearchInput<'a>),
    /// As a tree that was found before does.
    Prescribed(&'a [f64]),
}

#[derive(Clone, Debug)]
pub struct SearchInput<'a> {
    /// Each variable's bins, from zero, and how many it has.
    pub bins: Columns<'a>,
    pub counts: &'a [f64],
    /// The patients that a unit of case weight counts as in a leaf; zero with no decision.
    pub per_weight: &'a [f64],
    pub depth: usize,
    pub min_size: f64,
}

impl<'a> TailoringInput<'a> {
    pub(super) fn add_columns(&self, all: &mut Columns<'a>) {
        all.extend(self.tailor.iter().flatten());
        match &self.choice {
            ChoiceInput::Best => {}
            ChoiceInput::Search(own) => all.extend(own.bins.iter().chain([&own.per_weight])),
            ChoiceInput::Prescribed(treatments) => all.push(treatments),
        }
    }
}

#[derive(Clone, Debug)]
pub struct StageInput<'a> {
    pub kind: TreatmentKind,
    /// 1 for the patients who have a decision here; `None` if all do.
    pub eligible: Option<&'a [f64]>,
    pub treatment: &'a [f64],
    pub propensity: PropensityInput<'a>,
    /// For each part, the least gain that justifies it; empty for none.
    pub threshold: &'a [f64],
    pub treatment_free: Columns<'a>,
    /// A design for each part.
    pub blip: Vec<Columns<'a>>,
    /// `None` for a fully adaptive strategy.
    pub tailoring: Option<TailoringInput<'a>>,
}

impl<'a> StageInput<'a> {
    pub(super) fn add_columns(&self, all: &mut Columns<'a>) {
        all.extend(self.eligible.into_iter().chain([self.treatment]));
        let (PropensityInput::Fitted(columns) | PropensityInput::Known(columns)) = &self.propensity;
        all.extend(columns.iter().chain(&self.treatment_free).chain(self.blip.iter().flatten()));
        let Some(tailoring) = &self.tailoring else { return };
        tailoring.add_columns(all);
        match &tailoring.reduction {
            ReductionInput::Groups(GroupsInput { group, .. }) => all.push(group),
            ReductionInput::Marginal(MarginalInput { held, averaged, eligible }) => {
                all.extend(held.iter().chain(averaged).flatten().chain([eligible]));
            }
            ReductionInput::Iptw(design) => all.extend(design),
            _ => {}
        }
    }
}
