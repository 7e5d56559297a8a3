//! A study's follow-up intervals, and the stages' weights that each enters.

use std::sync::Arc;

use super::any_model::AnyCensoringModel;
use super::augmentation::Augmentation;
use super::counting::{by_patient, CountingRows};
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::Lanes;
use crate::arithmetic::memory::collected;
use crate::arithmetic::quantile::lane_quantiles;
use crate::data::design::Cells;
use crate::data::input::{FollowUpInput, Input};
use crate::data::visits::Visits;

pub(super) struct FollowUpInterval {
    pub(super) stage: usize,
    pub(super) model: AnyCensoringModel,
    /// The rows of the weight matrix that this interval's inverse probability multiplies, each with the
    /// cells in which it does so.
    pub(super) weighted: Vec<(usize, Vec<u32>)>,
    pub(super) censored: Vec<u32>,
    /// The uncensored cells, which are listed only if the weights are truncated.
    pub(super) uncensored: Vec<u32>,
    pub(super) augmentation: Option<Augmentation>,
    /// The rows of the model, if they are not the cells. They have their own augmentation.
    pub(super) rows: Option<CountingRows>,
}

/// The censoring models of a study. Its weight matrix has a row (a *line*) for each stage's outcome
/// equations and then, if they are wanted, one for each later stage's reduction. Visits that share a stage
/// have one interval, and one row of each kind.
pub struct Observation {
    pub(super) intervals: Vec<FollowUpInterval>,
    pub(super) observed: Vec<f64>,
    pub(super) stages: usize,
    pub(super) visits: Option<Arc<Visits>>,
    pub augmented: bool,
    /// For each row of the weight matrix, the cells from whose weights the truncation quantile is taken.
    pub(super) capped: Vec<Vec<u32>>,
    pub(super) truncate: f64,
    /// See [`Cells::patients_per_weight`].
    pub(super) patients_per_weight: f64,
}

impl Observation {
    pub fn new(
        input: &Input,
        cells: &Cells,
        observed: &[f64],
        follow_up: &FollowUpInput,
        visits: Option<Arc<Visits>>,
    ) -> Result<Self, Error> {
        let cells_where = |holds: &dyn Fn(usize) -> bool| -> Vec<u32> {
            collected(
                (0..).zip(&*cells.example).filter(|(_, &row)| holds(row as usize)).map(|(cell, _)| cell),
            )
        };
        let stages = input.stages.len();
        let stacked = usize::from(visits.is_some());
        let lines = if follow_up.earlier || stacked > 0 { 2 * stages - 1 + stacked } else { stages };
        let stage_of = |line: usize| if line < stages { line } else { line + 1 - stages - stacked };
        let decides =
            |line: usize, row: usize| input.stages[stage_of(line)].eligible.is_none_or(|x| x[row] > 0.0);
        let counts =
            |line: usize, row: usize| if line < stages { observed[row] > 0.0 } else { decides(line, row) };
        let intervals = follow_up.intervals.iter().map(|interval| {
            let weighted = (0..lines)
                .filter(|&line| (line < stages) == (stacked == 0 && stage_of(line) <= interval.stage));
            let subintervals = interval.subintervals.as_ref().filter(|_| interval.patient.is_none());
            let augmentation = subintervals.map(|own| Augmentation::new(cells, interval, own));
            let (model, rows) = match interval.patient {
                None => (AnyCensoringModel::new(cells, interval)?, None),
                Some(patient) => {
                    let patient = collected(patient.iter().map(|&row| row as u32));
                    let own = cells.of_rows(&patient);
                    (
                        AnyCensoringModel::new(&own, interval)?,
                        Some(CountingRows::new(&own, interval, patient)?),
                    )
                }
            };
            let patients = interval.patient.map(|own| by_patient(own, interval.uncensored, observed.len()));
            let (at_risk, uncensored) =
                patients.as_ref().map_or((interval.at_risk, interval.uncensored), |own| (&own[0], &own[1]));
            Ok(FollowUpInterval {
                stage: interval.stage,
                model,
                rows,
                weighted: weighted
                    .map(|line| {
                        (
                            line,
                            cells_where(&|row| {
                                at_risk[row] * uncensored[row] > 0.0 && (stacked > 0 || counts(line, row))
                            }),
                        )
                    })
                    .collect(),
                censored: cells_where(&|row| at_risk[row] > 0.0 && uncensored[row] == 0.0),
                uncensored: cells_where(&|row| {
                    follow_up.truncate < 1.0 && at_risk[row] * uncensored[row] > 0.0
                }),
                augmentation: augmentation.transpose()?,
            })
        });
        let capped =
            |line| cells_where(&|row| follow_up.truncate < 1.0 && counts(line, row) && decides(line, row));
        Ok(Self {
            intervals: intervals.collect::<Result<_, Error>>()?,
            observed: cells.values(observed),
            stages,
            visits,
            augmented: follow_up.augmented,
            capped: (0..lines).map(capped).collect(),
            truncate: follow_up.truncate,
            patients_per_weight: cells.patients_per_weight,
        })
    }

    /// The most rows that a model has, or the number of cells if that is larger.
    pub fn most_rows(&self) -> usize {
        let rows = self.intervals.iter().flat_map(|interval| &interval.rows).map(CountingRows::count);
        rows.fold(self.observed.len(), usize::max)
    }

    pub fn lines(&self) -> usize {
        self.capped.len()
    }

    /// The row of the weight matrix with a stage's weights for censoring at the earlier stages, if it has
    /// any.
    pub fn earlier_line(&self, stage: usize) -> Option<usize> {
        let line = self.stages + stage + usize::from(self.visits.is_some()) - 1;
        (self.stages..self.lines()).contains(&line).then_some(line)
    }

    /// In each lane, the quantile of these cells' values at which they are truncated.
    pub(super) fn cap<V: Lanes>(
        &self,
        cells: &[u32],
        values: &[V],
        cases: &[V],
        pairs: &mut Vec<(f64, f64)>,
    ) -> V {
        if self.truncate >= 1.0 {
            return V::splat(f64::INFINITY);
        }
        lane_quantiles(cells.iter().map(|&cell| cell as usize), self.truncate, pairs, |cell, lane| {
            (values[cell].lanes()[lane], cases[cell].lanes()[lane] * self.patients_per_weight)
        })
    }
}
