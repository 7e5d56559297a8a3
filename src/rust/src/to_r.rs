//! Writes the core's results as R lists. Indices count from one.

use extendr_api::prelude::*;
use ndarray::{Array, Array2, Dimension};
use pats_core::{AugmentedOutcome, Error, Estimate, Model, ModelReport, Scores, StageEstimate};

fn indices(values: &[usize]) -> Robj {
    values.iter().map(|&index| index as i32 + 1).collect::<Vec<_>>().into()
}

/// The numbers of an array, row by row.
pub fn numbers<D: Dimension>(values: Array<f64, D>) -> Robj {
    values.as_standard_layout().as_slice().unwrap_or(&[]).into()
}

/// The transpose, as a matrix of R.
pub fn transposed(values: Array2<f64>) -> Robj {
    let shape = [values.ncols() as i32, values.nrows() as i32];
    let mut matrix = numbers(values);
    matrix.set_attrib("dim", shape).expect("a matrix can have its own shape");
    matrix
}

/// An R matrix with a column for each row of `values`, or a plain vector if there is only one row.
fn columns(values: Array2<f64>) -> Robj {
    if values.nrows() == 1 {
        numbers(values)
    } else {
        transposed(values)
    }
}

pub fn list_of<T, R: Into<Robj>>(items: Vec<T>, convert: impl Fn(T) -> R) -> Robj {
    List::from_values(items.into_iter().map(|item| convert(item).into()).collect::<Vec<Robj>>()).into()
}

/// `NULL` for `None`, where extendr would give `NA`.
fn or_null<T: Into<Robj>>(value: Option<T>) -> Robj {
    value.map_or_else(|| ().into(), Into::into)
}

fn model(model: Model) -> &'static str {
    match model {
        Model::Blip => "blip",
        Model::Tailor => "tailor",
        Model::Outcome => "outcome",
        Model::Censoring => "censoring",
    }
}

pub fn error(error: &Error) -> List {
    match error {
        Error::Collinear { stage, model: which, columns } => {
            list!(
                kind = "collinear",
                stage = indices(&[*stage]),
                model = model(*which),
                columns = indices(columns)
            )
        }
        Error::NoContrast { stage, model: which, columns, separated } => list!(
            kind = "no_contrast",
            stage = indices(&[*stage]),
            model = model(*which),
            columns = indices(columns),
            separated = *separated
        ),
        Error::NotConverged { model: which } => list!(kind = "not_converged", model = model(*which)),
        Error::Interrupted => list!(kind = "interrupted"),
        Error::Overflow => list!(kind = "overflow"),
        Error::Memory { bytes } => list!(kind = "memory", bytes = *bytes),
        Error::Threads(message) => list!(kind = "threads", message = message),
        Error::Invalid(_) | Error::Internal(_) => list!(kind = "internal", message = error.to_string()),
    }
}

fn report(report: ModelReport) -> List {
    list!(
        coefficients = numbers(report.coefficients),
        collinear = indices(&report.collinear),
        nearly_collinear = indices(&report.nearly_collinear),
        uninformed = indices(&report.uninformed),
        converged = report.converged,
        scale = or_null(report.scale)
    )
}

fn stage(stage: StageEstimate) -> List {
    let models = list!(
        treatment = or_null(stage.treatment.map(report)),
        partial_treatment = or_null(stage.partial_treatment.map(report)),
        treatment_free = report(stage.treatment_free)
    );
    list!(
        coefficients = numbers(stage.coefficients),
        full_coefficients = numbers(stage.full_coefficients),
        rule = numbers(stage.rule),
        models = models,
        propensity = columns(stage.propensity),
        blip = columns(stage.blip),
        pseudo_outcome = numbers(stage.pseudo_outcome)
    )
}

pub fn estimate(estimate: Estimate) -> Robj {
    let check = estimate
        .check
        .map(|check| list!(coefficients = numbers(check.coefficients), changed = check.changed as i32));
    list!(
        stages = list_of(estimate.stages, stage),
        censoring = list_of(estimate.censoring, report),
        censoring_weight = or_null(estimate.censoring_weight.map(columns)),
        covariance = or_null(estimate.covariance.map(transposed)),
        check = or_null(check),
        cycle = or_null(estimate.cycle.map(transposed)),
        feedback = or_null(
            estimate
                .feedback
                .map(|own| list!(slopes = transposed(own.slopes), basis = transposed(own.basis)))
        )
    )
    .into()
}

pub fn augmented_outcome(own: AugmentedOutcome) -> Robj {
    list!(
        outcome = numbers(own.outcome),
        censoring = list_of(own.censoring, report),
        censoring_weight = columns(own.censoring_weight)
    )
    .into()
}

pub fn scores(scores: Scores) -> List {
    list!(
        scores = numbers(scores.scores),
        outcome_weights = numbers(scores.outcome_weights),
        unstable_value = or_null(scores.unstable_value),
        fragility = scores.fragility,
        treatments = list_of(scores.treatments, |fold| list_of(fold, Robj::from))
    )
}
