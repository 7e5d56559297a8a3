//! The data, prepared once for any number of refits.

use crate::basis::Basis;
use crate::design::{Cells, Linear};
use crate::error::{Error, Model};
use crate::input::{CensoringMethod, Input, Options, ReductionInput, StageInput, TailoringInput};
use crate::memory::{collected, copied, guarded, zeros};
use crate::models::averaging::{Groups, Marginal};
use crate::models::censoring::Censoring;
use crate::models::logistic::Logistic;
use crate::models::outcome::Outcome;
use crate::models::treatment::Propensity;
use crate::patterns::Patterns;

/// How the full blip becomes the partial one.
pub(crate) enum Reduction {
    Ce,
    Groups(Groups),
    Marginal(Marginal),
    Iptw { propensity: Logistic, outcome: Outcome },
}

pub(crate) struct Tailoring {
    pub tailor: Linear,
    pub reduction: Reduction,
}

pub(crate) struct Stage {
    pub treatment: Vec<f64>,
    pub propensity: Propensity,
    pub treatment_free: Basis,
    pub blip: Linear,
    pub outcome: Outcome,
    pub tailoring: Option<Tailoring>,
}

/// The patients, one by one.
pub(crate) struct Patients {
    pub cell: Vec<u32>,
    /// The outcome less `centre`.
    pub outcome: Vec<f64>,
    /// Taken off the outcome, so that a large offset costs no digits.
    pub centre: f64,
    weight: Option<Vec<f64>>,
    cluster: Option<Vec<u32>>,
    /// The number of clusters, or of patients if there are none.
    pub units: usize,
}

impl Patients {
    #[inline(always)]
    pub fn weight(&self, patient: usize) -> f64 {
        self.weight.as_ref().map_or(1.0, |weight| weight[patient])
    }

    /// The outcome's standard deviation.
    pub fn spread(&self) -> f64 {
        let n = self.outcome.len() as f64;
        let mean = self.outcome.iter().sum::<f64>() / n;
        (self.outcome.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / n).sqrt()
    }

    /// The unit that a patient is resampled with.
    #[inline(always)]
    pub fn unit(&self, patient: usize) -> usize {
        self.cluster.as_ref().map_or(patient, |cluster| cluster[patient] as usize)
    }
}

pub struct Problem {
    pub(crate) options: Options,
    pub(crate) patients: Patients,
    pub(crate) cells: usize,
    pub(crate) censoring: Option<Censoring>,
    pub(crate) stages: Vec<Stage>,
}

impl Problem {
    pub fn new(input: &Input) -> Result<Self, Error> {
        input.validate()?;
        guarded(|| Self::build(input))
    }

    fn build(input: &Input) -> Result<Self, Error> {
        let n = input.outcome.len();
        let merge = input.options.merge;
        let patterns = Patterns::find(&input.key_columns(), &collected(0..n as u32), merge);
        let cluster: Option<Vec<u32>> = input.cluster.map(|ids| collected(ids.iter().map(|&id| id as u32)));
        let patients = Patients {
            cell: patterns.of_item,
            outcome: collected(input.outcome.iter().map(|y| y - input.centre)),
            centre: input.centre,
            weight: input.weights.map(copied),
            units: cluster.iter().flatten().max().map_or(n, |&last| last as usize + 1),
            cluster,
        };
        let mut weight: Vec<f64> = zeros(patterns.example.len());
        for (patient, &cell) in patients.cell.iter().enumerate() {
            weight[cell as usize] += patients.weight(patient);
        }
        let cells = Cells { example: patterns.example, weight, merge };

        let censoring = input.censoring.as_ref().and_then(|censoring| match &censoring.method {
            CensoringMethod::Weights { design, distribution, truncate } if censoring.event.contains(&0.0) => {
                Some(Censoring::new(input, &cells, censoring.event, design, *distribution, *truncate))
            }
            _ => None,
        });
        let stages = (0..input.stages.len()).map(|index| Stage::new(input, index, &cells));
        Ok(Self {
            options: input.options,
            cells: cells.example.len(),
            stages: stages.collect::<Result<_, _>>()?,
            patients,
            censoring,
        })
    }

    /// The number of clusters, or of patients if there are none.
    pub fn units(&self) -> usize {
        self.patients.units
    }

    /// The number of partial blip coefficients, over all stages.
    pub fn coefficients(&self) -> usize {
        self.stages.iter().map(|stage| stage.reported().basis.rank()).sum()
    }

    /// The length that a scratch buffer needs.
    pub(crate) fn longest_buffer(&self) -> usize {
        self.stages.iter().map(Stage::rule_length).fold(self.cells, usize::max) + 1
    }
}

impl Stage {
    fn new(input: &Input, index: usize, cells: &Cells) -> Result<Self, Error> {
        let stage = &input.stages[index];
        let full_rank = |columns: &[&[f64]], model| {
            let linear = cells.linear(columns);
            match linear.basis.collinear() {
                columns if columns.is_empty() => Ok(linear),
                columns => Err(Error::Collinear { stage: index, model, columns }),
            }
        };
        let tailor = stage.tailoring.as_ref().map(|t| full_rank(&t.tailor, Model::Tailor)).transpose()?;
        let blip = full_rank(&stage.blip, Model::Blip)?;
        let treatment_free = cells.basis(&stage.treatment_free);
        let tailoring = stage.tailoring.as_ref().zip(tailor).map(|(tailoring, tailor)| Tailoring {
            reduction: Reduction::new(input, stage, tailoring, cells, &treatment_free, &tailor.basis),
            tailor,
        });
        Ok(Self {
            treatment: cells.values(stage.treatment),
            propensity: Propensity::new(cells, &stage.propensity, stage.treatment),
            outcome: Outcome::new(input, stage, cells, &treatment_free, (&stage.blip, &blip.basis)),
            treatment_free,
            blip,
            tailoring,
        })
    }

    /// The design whose coefficients are the stage's result.
    pub fn reported(&self) -> &Linear {
        self.tailoring.as_ref().map_or(&self.blip, |tailoring| &tailoring.tailor)
    }

    pub fn reduction(&self) -> Option<&Reduction> {
        self.tailoring.as_ref().map(|tailoring| &tailoring.reduction)
    }

    /// How many numbers describe a rule that is not linear in the coefficients.
    pub fn rule_length(&self) -> usize {
        match self.reduction() {
            Some(Reduction::Groups(groups)) => 2 * groups.count,
            Some(Reduction::Marginal(_)) => self.blip.basis.rank(),
            _ => 0,
        }
    }
}

impl Reduction {
    fn new(
        input: &Input,
        stage: &StageInput,
        tailoring: &TailoringInput,
        cells: &Cells,
        free: &Basis,
        tailor: &Basis,
    ) -> Self {
        match &tailoring.reduction {
            ReductionInput::Ce => Self::Ce,
            ReductionInput::Groups { group, kernel } => {
                Self::Groups(Groups::new(cells, group, kernel.as_ref()))
            }
            ReductionInput::Marginal { held, averaged, eligible } => {
                Self::Marginal(Marginal::new(cells, held, averaged, eligible))
            }
            ReductionInput::Iptw { partial_treatment } => Self::Iptw {
                propensity: Logistic::new(cells, partial_treatment, stage.treatment),
                outcome: Outcome::new(input, stage, cells, free, (&tailoring.tailor, tailor)),
            },
        }
    }
}
