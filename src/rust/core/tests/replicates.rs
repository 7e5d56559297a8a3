//! Properties of the bootstrap, through the public interface.

mod study;

use pats_core::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use study::{run, Study};

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_replicate_is_the_fit_of_its_resample(
        seed in any::<u64>(),
        stages in 1..4usize,
        gest in any::<bool>(),
        merge in any::<bool>(),
        instructions in prop::sample::select(vec![Instructions::Best, Instructions::Avx2, Instructions::Portable, Instructions::Scalar]),
    ) {
        let study = Study::draw(seed, stages, 300);
        let solver = if gest { Solver::Gest } else { Solver::Dwols(Balance::Overlap) };
        let problem = Problem::new(&study.input(solver, merge)).unwrap();
        let rows = Job::start(problem, Run { instructions, ..run(11, 280, 2) }).unwrap().finish().unwrap();
        for (index, replicate) in rows.outer_iter().enumerate() {
            let resample = study.repeated(&resample_counts(1, Stream::First, index, 300, 280));
            let fresh = fit(&Problem::new(&resample.input(solver, !merge)).unwrap(), false).unwrap();
            let fresh = fresh.stages.iter().flat_map(|stage| &stage.coefficients);
            prop_assert!(replicate.iter().zip(fresh).all(|(a, b)| (a - b).abs() < 1e-6));
        }
    }

    #[test]
    fn threads_change_nothing(seed in any::<u64>(), stages in 1..4usize) {
        let study = Study::draw(seed, stages, 200);
        let rows = |threads| {
            let problem = Problem::new(&study.input(Solver::Gest, true)).unwrap();
            let rows = Job::start(problem, run(37, 200, threads)).unwrap().finish().unwrap();
            rows.into_iter().map(f64::to_bits).collect::<Vec<_>>()
        };
        prop_assert_eq!(rows(1), rows(2));
    }
}

#[test]
fn a_cancelled_job_stops() {
    let problem = Problem::new(&Study::draw(1, 2, 300).input(Solver::Gest, true)).unwrap();
    let task = Task::Coverage { step: 1, inner: 1_000_000, basic: false };
    let mut job = Job::start(problem, Run { task, ..run(1_000_000, 300, 2) }).unwrap();
    assert!(!job.wait(std::time::Duration::from_millis(1)));
    job.cancel();
    assert!(job.refits() <= 2_000_000);
}

#[test]
fn bad_input_is_an_error() {
    let study = Study::draw(1, 1, 50);
    let mut input = study.input(Solver::Gest, true);
    let repeat = input.stages[0].blip[0][1];
    input.stages[0].blip[0].push(repeat);
    assert_eq!(
        Problem::new(&input).err(),
        Some(Error::Collinear { stage: 0, model: Model::Blip, columns: vec![3] })
    );
    input.outcome = &[f64::NAN; 50];
    assert_eq!(Problem::new(&input).err(), Some(Error::Invalid("a value is not finite")));
    input.outcome = &[0.0; 49];
    assert_eq!(Problem::new(&input).err(), Some(Error::Invalid("columns differ in length")));
}
