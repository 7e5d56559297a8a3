//! A stage's input: its treatment, its designs, and how its rule is tailored.

use super::options::Columns;

#[derive(Clone, Debug)]
pub enum PropensityInput<'a> {
    /// The design of the propensity score model.
    Fitted(Columns<'a>),
    /// The known probability of each treatment but the reference.
    Known(Columns<'a>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TreatmentKind {
    /// A treatment coded 0 or 1.
    Binary,
    /// Arms that are numbered from 0, the reference.
    Arms { count: usize },
    /// A dose. The best one is sought within `range`, and the weights are truncated at their quantile
    /// `truncate`.
    Dose { range: [f64; 2], truncate: f64 },
}

impl TreatmentKind {
    /// The number of the blip's parts: one for a binary treatment, one for each arm but the reference, and
    /// two for a dose and its square.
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

/// The location of each group of patients, for kernel smoothing.
#[derive(Clone, Debug)]
pub struct KernelInput<'a> {
    /// Groups of different strata are never averaged together.
    pub stratum: &'a [f64],
    /// The groups' coordinates, in units of the bandwidth.
    pub points: Columns<'a>,
}

/// Each patient's group, numbered from zero. The group means are smoothed if there is a kernel.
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
    /// Inverse probability of treatment weighting, with the design of the partial treatment model.
    Iptw(Columns<'a>),
    Augmented(Extra),
    Target(TargetInput<'a>),
}

/// The linear map from the full blip's coefficients to the partial blip's coefficients and then its rule,
/// for a target population.
#[derive(Clone, Debug)]
pub struct TargetInput<'a> {
    /// The map's matrix, with a column for each coefficient of the full blip.
    pub map: Columns<'a>,
    /// The constants that are added to the rule's parameters.
    pub offset: &'a [f64],
    /// Sets of positions among the rule's parameters, whose covariance may be asked for.
    pub sets: Columns<'a>,
}

/// Further parts that the augmented estimator reports, after the blip's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extra {
    Nothing,
    /// The mean outcome under the reference treatment.
    Reference,
    /// The residuals' correction to each part of the conditional expectation (CE) estimator's blip.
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
    /// The tailoring design of each part of the blip.
    pub tailor: Vec<Columns<'a>>,
    pub reduction: ReductionInput<'a>,
    pub choice: ChoiceInput<'a>,
}

/// How a stage's rule picks each patient's treatment.
#[derive(Clone, Debug)]
pub enum ChoiceInput<'a> {
    /// The treatment that is best by the partial blip.
    Best,
    /// The treatment given by the best tree for the reduction's scores.
    Search(SearchInput<'a>),
    /// These treatments, from a tree that was found earlier.
    Prescribed(&'a [f64]),
}

#[derive(Clone, Debug)]
pub struct SearchInput<'a> {
    /// Each patient's bin of each variable, counted from zero. `counts` has each variable's number of bins.
    pub bins: Columns<'a>,
    pub counts: &'a [f64],
    /// How many patients a unit of each row's case weight counts as in a leaf's size; zero for a patient
    /// with no decision.
    pub per_weight: &'a [f64],
    pub depth: usize,
    pub min_size: f64,
    /// How many standard errors of the sum of the augmented scores a split costs; zero for no pruning.
    pub prune: f64,
}

impl<'a> TailoringInput<'a> {
    pub(super) fn prunes(&self) -> bool {
        matches!(&self.choice, ChoiceInput::Search(own) if own.prune > 0.0)
    }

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
    /// 1 for the patients who have a decision at this stage; `None` if all do.
    pub eligible: Option<&'a [f64]>,
    pub treatment: &'a [f64],
    pub propensity: PropensityInput<'a>,
    /// For each part, the smallest benefit that justifies giving the treatment; empty for no threshold.
    pub threshold: &'a [f64],
    pub treatment_free: Columns<'a>,
    /// The design of each part of the full blip.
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
