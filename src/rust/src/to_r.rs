//! Writes the core's results as R lists. Indices count from one.

use extendr_api::prelude::*;
use pats_core::{Error, Estimate, Model, ModelReport, Scores, StageEstimate};

fn indices(values: &[usize]) -> Robj {
    values.iter().map(|&index| index as i32 + 1).collect::<Vec<_>>().into()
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
        Error::Overflow => list!(kind = "overflow"),
        Error::Memory { bytes } => list!(kind = "memory", bytes = *bytes),
        Error::Threads(message) => list!(kind = "threads", message = message),
        Error::Invalid(_) | Error::Internal(_) => list!(kind = "internal", message = error.to_string()),
    }
}

fn report(report: ModelReport) -> List {
    list!(
        coefficients = report.coefficients,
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
        coefficients = stage.coefficients,
        full_coefficients = stage.full_coefficients,
        rule = stage.rule,
        models = models,
        propensity = stage.propensity,
        blip = stage.blip,
        pseudo_outcome = stage.pseudo_outcome
    )
}

pub fn estimate(estimate: Estimate) -> Robj {
    let check =
        estimate.check.map(|check| list!(coefficients = check.coefficients, changed = check.changed as i32));
    list!(
        stages = List::from_values(estimate.stages.into_iter().map(stage).collect::<Vec<_>>()),
        censoring = or_null(estimate.censoring.map(report)),
        censoring_weight = or_null(estimate.censoring_weight),
        covariance = or_null(estimate.covariance),
        check = or_null(check)
    )
    .into()
}

pub fn scores(scores: Scores) -> List {
    list!(
        scores = scores.scores,
        unstable_value = or_null(scores.unstable_value),
        fragility = scores.fragility
    )
}
