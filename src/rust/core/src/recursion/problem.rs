//! The data, prepared once for any number of refits.

use crate::arithmetic::error::{Error, Model};
use crate::arithmetic::memory::guarded;
use crate::data::input::{CensoringInput, CensoringMethod, Input, Options, TailoringInput};
use crate::data::parts::Parts;
use crate::data::patients::Patients;
use crate::models::full::FullModel;
use crate::models::observation::Observation;
use crate::models::outcome::Source;
use crate::models::reductions::{Reads, Reduce, Reduction};
use crate::models::report::Failure;

pub(crate) struct Tailoring {
    pub tailor: Parts,
    pub reduction: Reduction,
}

pub(crate) struct Stage {
    pub model: FullModel,
    pub tailoring: Option<Tailoring>,
}

pub struct Problem {
    pub(crate) options: Options,
    pub(crate) patients: Patients,
    pub(crate) cells: usize,
    pub(crate) observation: Option<Observation>,
    pub(crate) stages: Vec<Stage>,
}

impl Problem {
    /// It calls LAPACK, so under R it belongs on the main thread.
    pub fn new(input: &Input) -> Result<Self, Error> {
        input.validate()?;
        guarded(|| Self::build(input))
    }

    fn build(input: &Input) -> Result<Self, Error> {
        let (patients, cells) = Patients::new(input);
        let observation = match &input.censoring {
            Some(CensoringInput { event, method: CensoringMethod::Weights { spells, truncate } })
                if !spells.is_empty() =>
            {
                Some(Observation::new(input, &cells, event, spells, *truncate)?)
            }
            _ => None,
        };
        let stages = input
            .stages
            .iter()
            .enumerate()
            .map(|(j, stage)| Stage::new(Source { input, stage, cells: &cells }, j));
        Ok(Self {
            options: input.options,
            cells: cells.example.len(),
            stages: stages.collect::<Result<_, _>>()?,
            patients,
            observation,
        })
    }

    /// The number of clusters, or of patients if there are none.
    pub fn units(&self) -> usize {
        self.patients.units
    }

    /// The number of partial blip coefficients, over all stages.
    pub fn coefficients(&self) -> usize {
        self.stages.iter().map(|stage| stage.reported().size()).sum()
    }

    /// The length that a scratch buffer needs.
    pub(crate) fn longest_buffer(&self) -> usize {
        self.stages.iter().map(Stage::rule_length).fold(self.cells, usize::max) + 1
    }
}

impl Stage {
    fn new(source: Source, index: usize) -> Result<Self, Error> {
        let at = |model| move |failure: Failure| failure.at(index, model, false);
        // A fault in the tailoring design is the one to report.
        let tailor = |tailoring: &TailoringInput| {
            let tailor = Parts::new(source.cells, &tailoring.tailor)?;
            tailor.collinear().map_or(Ok(tailor), |columns| Err(Failure::Collinear(columns)))
        };
        let input = source.stage.tailoring.as_ref();
        let tailor = input.map(tailor).transpose().map_err(at(Model::Tailor))?;
        let model = FullModel::new(source).map_err(at(Model::Blip))?;
        let reduction = input
            .map(|input| Reduction::new(source, &model, input))
            .transpose()
            .map_err(at(Model::Tailor))?;
        Ok(Self {
            model,
            tailoring: tailor.zip(reduction).map(|(tailor, reduction)| Tailoring { tailor, reduction }),
        })
    }

    /// The designs whose coefficients are the stage's result.
    pub fn reported(&self) -> &Parts {
        self.tailoring.as_ref().map_or(&self.model.outcome.parts, |tailoring| &tailoring.tailor)
    }

    /// What that result needs of the full blip.
    pub fn reads(&self) -> Reads {
        self.tailoring.as_ref().map_or(Reads::Coefficients, |tailoring| tailoring.reduction.shape().reads)
    }

    /// How many numbers describe a rule that is not linear in the coefficients.
    pub fn rule_length(&self) -> usize {
        self.tailoring.as_ref().map_or(0, |tailoring| tailoring.reduction.shape().rule)
    }
}
