//! Simulated studies with two binary covariates at each stage.

use pats_core::*;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

// R supplies LAPACK to the package; a test has to ask for it.
#[link(name = "lapack")]
extern "C" {}

pub struct Study {
    /// The intercept, the outcome, and then each stage's two covariates and treatment.
    pub columns: Vec<Vec<f64>>,
}

impl Study {
    pub fn draw(seed: u64, stages: usize, n: usize) -> Self {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut uniform = || f64::from(generator.next_u32()) / f64::from(u32::MAX);
        let mut columns = vec![Vec::new(); 2 + 3 * stages];
        for _ in 0..n {
            let mut row = vec![1.0, 4.0 * uniform()];
            for _ in 0..stages {
                let (u, v) = (f64::from(uniform() < 0.5), f64::from(uniform() < 0.5));
                let a = f64::from(uniform() < 0.3 + 0.2 * (u + v));
                row[1] += u + a * (u - v);
                row.extend([u, v, a]);
            }
            columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
        }
        Self { columns }
    }

    // Not every test file resamples.
    #[allow(dead_code)]
    pub fn repeated(&self, counts: &[u32]) -> Self {
        let repeat = |column: &Vec<f64>| {
            column.iter().zip(counts).flat_map(|(&x, &times)| vec![x; times as usize]).collect()
        };
        Self { columns: self.columns.iter().map(repeat).collect() }
    }

    pub fn input(&self, solver: Solver, merge: bool) -> Input<'_> {
        let stages = self.columns[2..].chunks(3).map(|stage| {
            let design: Columns = vec![&self.columns[0], &stage[0], &stage[1]];
            StageInput {
                kind: TreatmentKind::Binary,
                eligible: None,
                threshold: &[],
                treatment: &stage[2],
                propensity: PropensityInput::Fitted(design.clone()),
                treatment_free: design.clone(),
                tailoring: Some(TailoringInput {
                    tailor: vec![design[..2].to_vec()],
                    reduction: ReductionInput::Ce(()),
                    choice: ChoiceInput::Best,
                }),
                blip: vec![design],
            }
        });
        let options = Options { solver, pseudo_outcome: PseudoOutcome::Published, maximize: true, merge };
        Input {
            outcome: &self.columns[1],
            centre: 0.0,
            weights: None,
            included: None,
            cluster: None,
            alternatives: Vec::new(),
            distinct: Vec::new(),
            stages: stages.collect(),
            censoring: None,
            visits: None,
            options,
        }
    }
}

pub fn run(replicates: usize, size: usize, threads: usize) -> Run {
    let task = Task::Replicates { stream: Stream::First, rules: false };
    Run { task, seed: 1, indices: 0..replicates, size, threads, instructions: Instructions::Best }
}
