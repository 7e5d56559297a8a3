//! The patients' outcomes, weights and clusters, and the cell that each patient belongs to.

use super::design::Cells;
use super::input::Input;
use super::patterns::Patterns;
use crate::arithmetic::arrays::update;
use crate::arithmetic::memory::{collected, copied, filled, zeros};

pub struct Patients {
    pub cell: Vec<u32>,
    /// The outcome less `centre`.
    pub outcome: Vec<f64>,
    /// A constant that is subtracted from the outcome, so that a large mean costs no precision.
    pub centre: f64,
    weight: Option<Vec<f64>>,
    cluster: Option<Vec<u32>>,
    /// The number of clusters, or of patients if there are none.
    pub units: usize,
}

impl Patients {
    pub fn new(input: &Input) -> (Self, Cells) {
        let (n, merge) = (input.outcome.len(), input.options.merge);
        let patterns = Patterns::find(
            &input.key_columns(),
            &collected(0..n as u32),
            merge && !input.keeps_patients_apart(),
        );
        let cluster: Option<Vec<u32>> = input.cluster.map(|ids| collected(ids.iter().map(|&id| id as u32)));
        let mut outcome: Vec<f64> = zeros(n);
        update(&mut outcome, |i, _| input.outcome[i] - input.centre);
        let patients = Self {
            cell: patterns.of_item,
            outcome,
            centre: input.centre,
            weight: match input.included {
                Some(included) => {
                    Some(collected((0..n).map(|i| included[i] * input.weights.map_or(1.0, |w| w[i]))))
                }
                None => input.weights.map(copied),
            },
            units: cluster.iter().flatten().max().map_or(n, |&last| last as usize + 1),
            cluster,
        };
        let mut weight: Vec<f64> = filled(0.0, patterns.example.len());
        for (patient, &cell) in patients.cell.iter().enumerate() {
            weight[cell as usize] += patients.weight(patient);
        }
        let patients_per_weight = match input.weights {
            Some(w) if w.iter().any(|w| w.fract() != 0.0) => w.len() as f64 / w.iter().sum::<f64>(),
            _ => 1.0,
        };
        (patients, Cells::new(patterns.example, weight, patients_per_weight, merge))
    }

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

    /// A patient's resampling unit: their cluster, or else the patient.
    #[inline(always)]
    pub fn unit(&self, patient: usize) -> usize {
        self.cluster.as_ref().map_or(patient, |cluster| cluster[patient] as usize)
    }
}
