//! A replicate allocates nothing. This file has one test, because the count is
//! that of the whole process.

mod study;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pats_core::*;

use study::{run, Study};

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: both methods hand their arguments, unchanged, to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        // SAFETY: the caller vouches for the layout.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `alloc` above, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations(input: &Input, run: Run) -> usize {
    let problem = Problem::new(input).unwrap();
    let before = ALLOCATIONS.load(Relaxed);
    let rows = Job::start(problem, run).unwrap().finish().unwrap();
    assert!(rows.iter().all(|x| x.is_finite()));
    ALLOCATIONS.load(Relaxed) - before
}

#[test]
fn more_replicates_allocate_no_more() {
    let (three, one) = (Study::draw(1, 3, 300), Study::draw(2, 1, 300));
    let dwols = Solver::Dwols(Balance::Overlap);
    let mut inputs = vec![three.input(dwols, true), three.input(Solver::Gest, false)];
    let reductions = [
        ReductionInput::Groups(GroupsInput { group: &three.columns[2], kernel: None }),
        ReductionInput::Iptw(vec![&three.columns[0]]),
    ];
    for (stage, reduction) in inputs[1].stages.iter_mut().zip(reductions) {
        stage.tailoring.as_mut().unwrap().reduction = reduction;
    }
    let (ones, uncensored) = (&one.columns[0][..], &three.columns[2][..]);
    let follow_up = |model, subintervals: Option<_>| {
        let (augmented, design) = (subintervals.is_some(), vec![ones, &one.columns[2]]);
        let intervals = vec![IntervalInput {
            stage: 0,
            patient: None,
            entry: None,
            at_risk: ones,
            uncensored,
            design,
            model,
            subintervals,
        }];
        CensoringMethod::FollowUp(FollowUpInput { intervals, truncate: 0.9, earlier: true, augmented })
    };
    let weights = |model| follow_up(model, None);
    let last: Vec<f64> = one.columns[1].iter().map(|&time| f64::from(time >= 2.0)).collect();
    let subintervals = SubintervalsInput { cuts: &[2.0], last: &last, design: vec![ones, &one.columns[3]] };
    let weibull = ParametricInput { distribution: Distribution::Weibull, log_time: &one.columns[1] };
    for method in [
        weights(CensoringModelInput::Logistic(())),
        weights(CensoringModelInput::Parametric(weibull)),
        weights(CensoringModelInput::Cox(CoxInput { time: &one.columns[1], stratum: ones })),
        follow_up(
            CensoringModelInput::Cox(CoxInput { time: &one.columns[1], stratum: ones }),
            Some(subintervals),
        ),
        CensoringMethod::Aft(Distribution::LogNormal),
    ] {
        let censoring = Some(CensoringInput { event: &three.columns[2], method });
        inputs.push(Input { censoring, ..one.input(dwols, true) });
    }

    // Counting-process rows with delayed entry: two for each of the first 150 patients.
    let by_row = |value: fn(u32) -> u32| (0..300).map(|row| f64::from(value(row))).collect::<Vec<f64>>();
    let (patient, entry) = (by_row(|row| row / 2), by_row(|row| row % 2));
    let (time, remains) = (by_row(|row| 1 + row % 2 * row), by_row(|row| u32::from(row % 6 != 1)));
    let log_time: Vec<f64> = time.iter().map(|time| time.ln()).collect();
    for model in [
        CensoringModelInput::Cox(CoxInput { time: &time, stratum: ones }),
        CensoringModelInput::Parametric(ParametricInput {
            distribution: Distribution::Weibull,
            log_time: &log_time,
        }),
    ] {
        let steps = SubintervalsInput { cuts: &[1.0], last: &entry, design: vec![ones, &one.columns[3]] };
        let mut method = follow_up(model, Some(steps));
        if let CensoringMethod::FollowUp(FollowUpInput { intervals, .. }) = &mut method {
            let own = &mut intervals[0];
            (own.patient, own.entry, own.uncensored) = (Some(&patient[..]), Some(&entry[..]), &remains[..]);
        }
        inputs.push(Input {
            censoring: Some(CensoringInput { event: ones, method }),
            ..one.input(dwols, true)
        });
    }

    let arms: Vec<f64> = three.columns[4].iter().zip(&three.columns[5]).map(|(a, b)| a + b).collect();
    let mut mixed = three.input(dwols, true);
    mixed.options.pseudo_outcome = PseudoOutcome::Consistent;
    let kinds = [TreatmentKind::Arms { count: 3 }, TreatmentKind::Dose { range: [0.0, 4.0], truncate: 0.95 }];
    for ((stage, kind), treatment) in mixed.stages.iter_mut().zip(kinds).zip([&arms, &one.columns[1]]) {
        (stage.kind, stage.treatment) = (kind, treatment);
        stage.blip.push(stage.blip[0].clone());
        stage.tailoring.iter_mut().for_each(|own| own.tailor.push(own.tailor[0].clone()));
    }
    mixed.stages[2].tailoring.as_mut().unwrap().reduction = ReductionInput::Augmented(Extra::Nothing);
    inputs.push(mixed);

    let order: Vec<f64> = (0..300).map(f64::from).collect();
    let first: Vec<f64> = order.iter().map(|row| f64::from(row % 3.0 == 0.0)).collect();
    inputs
        .push(Input { visits: Some(VisitsInput { order: &order, first: &first }), ..one.input(dwols, true) });

    // A thread pool's own count varies a little; 800 replicates are 100 batches.
    for input in &inputs {
        assert!(allocations(input, run(808, 300, 1)) < allocations(input, run(8, 300, 1)) + 20);
    }
    let coverage =
        |outer| Run { task: Task::Coverage { step: 1, inner: 16, basic: true }, ..run(outer, 300, 1) };
    assert!(allocations(&inputs[0], coverage(101)) < allocations(&inputs[0], coverage(1)) + 20);
}
