//! What a caller hands over: borrowed numeric columns, one value a patient.
//!
//! A patient with no decision at a stage has zeros in every design column of
//! that stage, intercepts included, and so drops out of its equations.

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
    fn add_columns(&self, all: &mut Columns<'a>) {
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

/// How the chance of staying observed through a spell is modelled.
#[derive(Clone, Debug)]
pub enum StayingInput<'a> {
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
pub struct SpellInput<'a> {
    pub stage: usize,
    /// 1 for those patients. The others have zeros in the design.
    pub member: &'a [f64],
    /// 0 for a member who was lost during it.
    pub stayed: &'a [f64],
    pub design: Columns<'a>,
    pub model: StayingInput<'a>,
    /// For an augmented outcome.
    pub checkpoints: Option<CheckpointsInput<'a>>,
}

#[derive(Clone, Debug)]
pub struct CheckpointsInput<'a> {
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
    pub spells: Vec<SpellInput<'a>>,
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

/// Says that the rows of the only stage are visits, which share its models and its blip.
#[derive(Clone, Debug)]
pub struct VisitsInput<'a> {
    /// The rows from zero, patient by patient and visit by visit.
    pub order: &'a [f64],
    /// 1 for each row that is its patient's first.
    pub first: &'a [f64],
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
    /// 1 for the patients who count at all; `None` if all do.
    pub counted: Option<&'a [f64]>,
    /// Clusters, numbered from zero.
    pub cluster: Option<&'a [f64]>,
    /// Further columns that keep patients apart, such as the treatments of a given policy.
    pub distinct: Columns<'a>,
    pub stages: Vec<StageInput<'a>>,
    /// Other ways to tailor every stage, with the same reduction, whose values are wanted.
    pub alternatives: Vec<Vec<TailoringInput<'a>>>,
    pub censoring: Option<CensoringInput<'a>>,
    pub visits: Option<VisitsInput<'a>>,
    pub options: Options,
}

impl<'a> StageInput<'a> {
    fn add_columns(&self, all: &mut Columns<'a>) {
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

impl<'a> SpellInput<'a> {
    fn add_columns(&self, all: &mut Columns<'a>) {
        all.extend(self.design.iter().chain([&self.member, &self.stayed]));
        all.extend(self.checkpoints.iter().flat_map(|own| own.design.iter().chain([&own.last])));
        match &self.model {
            StayingInput::Logistic(()) => {}
            StayingInput::Parametric(own) => all.push(own.log_time),
            StayingInput::Cox(own) => all.extend([own.time, own.stratum]),
        }
    }
}

impl<'a> Input<'a> {
    /// Where the outcome is known, and how the others were lost, if any were.
    pub(crate) fn follow_up(&self) -> Option<(&'a [f64], &FollowUpInput<'a>)> {
        match self.censoring.as_ref()? {
            CensoringInput { event, method: CensoringMethod::FollowUp(own) } if !own.spells.is_empty() => {
                Some((event, own))
            }
            _ => None,
        }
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
                CensoringMethod::FollowUp(FollowUpInput { spells, .. }) => {
                    spells.iter().for_each(|spell| spell.add_columns(&mut all));
                }
                CensoringMethod::Aft(_) => all.push(self.outcome),
            }
        }
        all.sort_unstable_by_key(|column| column.as_ptr());
        all.dedup_by(|a, b| std::ptr::eq(*a, *b));
        all
    }
}
