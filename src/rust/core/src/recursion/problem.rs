//! The data, prepared once for any number of refits.

use std::sync::Arc;

use crate::arithmetic::error::{Error, Model};
use crate::arithmetic::host::threads;
use crate::arithmetic::memory::guarded;
use crate::data::input::{ChoiceInput, Input, Options, TailoringInput};
use crate::data::parts::Parts;
use crate::data::patients::Patients;
use crate::data::visits::Visits;
use crate::models::full::FullModel;
use crate::models::observation::Observation;
use crate::models::outcome::Source;
use crate::models::reductions::{Reads, Reduce, Reduction};
use crate::models::report::Failure;
use crate::models::tree::TreeModel;

/// Few threads are given working space of their own, to limit the memory.
const MAX_WORKSPACES: usize = 4;

pub(crate) struct Tailoring {
    pub tailor: Parts,
    pub reduction: Reduction,
    /// Whether the stage's reduction is weighted for censoring at the earlier stages.
    pub selected: bool,
    pub tree: Option<TreeModel>,
    /// Each cell's treatment, if the rule is not to follow its blip.
    pub prescribed: Option<Vec<f64>>,
}

impl Tailoring {
    /// The number of parameters of a rule that is not linear in the coefficients.
    pub fn rule_length(&self) -> usize {
        self.tree.as_ref().map_or(self.reduction.shape().rule, TreeModel::length)
    }
}

pub(crate) struct Stage {
    pub model: Arc<FullModel>,
    pub tailoring: Option<Tailoring>,
}

pub struct Problem {
    pub(crate) options: Options,
    pub(crate) patients: Arc<Patients>,
    pub(crate) cells: usize,
    pub(crate) observation: Option<Arc<Observation>>,
    pub(crate) stages: Vec<Stage>,
    /// The order of the visits, if they share the only stage.
    pub(crate) visits: Option<Arc<Visits>>,
    /// Problems with the same data and full models, but other tailoring variables.
    pub(crate) alternatives: Vec<Problem>,
}

impl Problem {
    /// This calls LAPACK, so under R it belongs on the main thread.
    pub fn new(input: &Input) -> Result<Self, Error> {
        input.validate()?;
        guarded(|| Self::build(input, false))
    }

    /// [`Self::new`] for a problem that will not be refitted, whose designs need not all be stored.
    pub fn for_one_fit(input: &Input) -> Result<Self, Error> {
        input.validate()?;
        // The models of censoring and of shared visits read their designs a row at a time.
        guarded(|| Self::build(input, input.censoring.is_none() && input.visits.is_none()))
    }

    fn build(input: &Input, views: bool) -> Result<Self, Error> {
        let (patients, mut cells) = Patients::new(input);
        cells.views = views;
        let visits = input.visits.as_ref().map(|own| Arc::new(Visits::new(own)));
        let observation = input
            .follow_up()
            .map(|(observed, own)| Observation::new(input, &cells, observed, own, visits.clone()));
        let observation = observation.transpose()?.map(Arc::new);
        let patients = Arc::new(patients);
        let with_stages = |stages| Self {
            options: input.options,
            patients: Arc::clone(&patients),
            cells: cells.example.len(),
            observation: observation.clone(),
            stages,
            visits: visits.clone(),
            alternatives: Vec::new(),
        };
        let source = |j: usize| Source { input, stage: &input.stages[j], cells: &cells };
        let stages = input
            .stages
            .iter()
            .enumerate()
            .map(|(j, own)| Stage::new(source(j), j, own.tailoring.as_ref(), None));
        let mut problem = with_stages(stages.collect::<Result<_, _>>()?);
        for alternative in &input.alternatives {
            let stage =
                |(j, own)| Stage::new(source(j), j, Some(own), Some(Arc::clone(&problem.stages[j].model)));
            let stages = alternative.iter().enumerate().map(stage).collect::<Result<_, _>>()?;
            problem.alternatives.push(with_stages(stages));
        }
        Ok(problem)
    }

    /// The number of clusters, or of patients if there are none.
    pub fn units(&self) -> usize {
        self.patients.units
    }

    /// The number of partial blip coefficients, over all stages.
    pub fn coefficients(&self) -> usize {
        self.stages.iter().map(|stage| stage.reported().size()).sum()
    }

    /// 0 for a cell that is a later visit of a shared stage, and otherwise 1. It counts each patient once.
    #[inline]
    pub(crate) fn first(&self, cell: usize) -> f64 {
        self.visits.as_ref().map_or(1.0, |visits| visits.first[cell])
    }

    /// How many threads should share some `tasks` that each need working space as long as the data.
    pub(crate) fn workspaces(&self, tasks: usize) -> usize {
        if self.cells < 10_000 {
            1
        } else {
            threads().min(MAX_WORKSPACES).min(tasks).max(1)
        }
    }

    /// The length that a scratch buffer needs.
    pub(crate) fn longest_buffer(&self) -> usize {
        let rows = self.observation.as_ref().map_or(self.cells, |own| own.most_rows());
        self.stages.iter().map(Stage::rule_length).fold(rows, usize::max) + 1
    }
}

impl Stage {
    fn new(
        source: Source,
        index: usize,
        input: Option<&TailoringInput>,
        model: Option<Arc<FullModel>>,
    ) -> Result<Self, Error> {
        let at = |model| move |failure: Failure| failure.at(index, model, false);
        // The tailoring design is checked first, so that its error is reported if both designs have one.
        let tailor = |tailoring: &TailoringInput| {
            let tailor = Parts::new(source.cells, &tailoring.tailor)?;
            tailor.collinear().map_or(Ok(tailor), |columns| Err(Failure::Collinear(columns)))
        };
        let tailor = input.map(tailor).transpose().map_err(at(Model::Tailor))?;
        let model =
            model.map_or_else(|| FullModel::new(source).map(Arc::new), Ok).map_err(at(Model::Blip))?;
        let reduction = input
            .map(|input| Reduction::new(source, &model, input))
            .transpose()
            .map_err(at(Model::Tailor))?;
        let (tree, prescribed) = match input.map(|own| &own.choice) {
            Some(ChoiceInput::Search(own)) => (Some(TreeModel::of_stage(own, source, &model)?), None),
            Some(ChoiceInput::Prescribed(own)) => (None, Some(source.cells.values(own))),
            _ => (None, None),
        };
        let selected = (index > 0 || source.input.visits.is_some())
            && source.input.follow_up().is_some_and(|(_, own)| own.earlier);
        Ok(Self {
            model,
            tailoring: tailor.zip(reduction).map(|(tailor, reduction)| Tailoring {
                tailor,
                reduction,
                selected,
                tree,
                prescribed,
            }),
        })
    }

    /// The designs whose coefficients are the stage's result.
    pub fn reported(&self) -> &Parts {
        self.tailoring.as_ref().map_or(&self.model.outcome.parts, |tailoring| &tailoring.tailor)
    }

    /// What the reported coefficients need of the full blip.
    pub fn reads(&self) -> Reads {
        self.tailoring.as_ref().map_or(Reads::Coefficients, |tailoring| tailoring.reduction.shape().reads)
    }

    pub fn rule_length(&self) -> usize {
        self.tailoring.as_ref().map_or(0, Tailoring::rule_length)
    }
}
