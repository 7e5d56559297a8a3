//! Reads R's lists as the core's types, borrowing every numeric vector.

use pats_core::*;

use crate::r_value::{Field, Value, UNKNOWN};

fn balance(name: Field) -> Result<Balance, Error> {
    name.choice(&[("overlap", Balance::Overlap), ("iptw", Balance::Iptw)])
}

pub fn input(list: &Value) -> Result<Input<'_>, Error> {
    let balance = balance(list.field("balance"))?;
    let pseudo_outcomes =
        [("published", PseudoOutcome::Published), ("consistent", PseudoOutcome::Consistent)];
    Ok(Input {
        outcome: list.field("outcome").numbers()?,
        centre: list.field("centre").if_present(Field::number)?.unwrap_or(0.0),
        weights: list.field("weights").if_present(Field::numbers)?,
        included: list.field("included").if_present(Field::numbers)?,
        cluster: list.field("cluster").if_present(Field::numbers)?,
        distinct: list.field("distinct").if_present(Field::columns)?.unwrap_or_default(),
        alternatives: list
            .field("alternatives")
            .if_present(|all| all.each(|own| own.each(tailoring)))?
            .unwrap_or_default(),
        stages: list.field("stages").each(stage)?,
        censoring: list.field("censoring").if_present(censoring)?,
        visits: list.field("visits").if_present(|own| {
            Ok(VisitsInput { order: own.field("order").numbers()?, first: own.field("first").numbers()? })
        })?,
        options: Options {
            solver: list
                .field("solver")
                .choice(&[("dwols", Solver::Dwols(balance)), ("gest", Solver::Gest)])?,
            pseudo_outcome: list.field("pseudo_outcome").choice(&pseudo_outcomes)?,
            maximize: list.field("maximize").flag()?,
            merge: list.field("merge").flag()?,
        },
    })
}

/// A design for each part of a blip. All are the stage's field `name`, except that a dose's square may have
/// its own under `curvature`.
fn parts<'a>(list: Field<'a>, name: &str, count: usize) -> Result<Vec<Columns<'a>>, Error> {
    let mut parts = vec![list.field(name).columns()?; count];
    if let (Some(own), Some(last)) =
        (list.field("curvature").field(name).if_present(Field::columns)?, parts.last_mut())
    {
        *last = own;
    }
    Ok(parts)
}

fn kind(stage: Field) -> Result<TreatmentKind, Error> {
    match stage.field("kind").text()? {
        "binary" => Ok(TreatmentKind::Binary),
        "arms" => Ok(TreatmentKind::Arms { count: stage.field("arms").count()? }),
        "dose" => Ok(TreatmentKind::Dose {
            range: stage.field("range").numbers()?.try_into().map_err(|_| UNKNOWN)?,
            truncate: stage.field("truncate").if_present(Field::number)?.unwrap_or(1.0),
        }),
        _ => Err(UNKNOWN),
    }
}

fn tailoring(stage: Field<'_>) -> Result<TailoringInput<'_>, Error> {
    let count = kind(stage)?.parts();
    let reduction = reduction(stage, count)?;
    let extra = if let ReductionInput::Augmented(extra) = reduction { extra.parts(count) } else { 0 };
    let choice = match stage.field("search").if_present(search)? {
        Some(search) => ChoiceInput::Search(search),
        None => stage
            .field("prescribed")
            .if_present(Field::numbers)?
            .map_or(ChoiceInput::Best, ChoiceInput::Prescribed),
    };
    Ok(TailoringInput { tailor: parts(stage, "tailor", count + extra)?, reduction, choice })
}

pub fn search(list: Field<'_>) -> Result<SearchInput<'_>, Error> {
    Ok(SearchInput {
        bins: list.field("bins").columns()?,
        counts: list.field("counts").numbers()?,
        per_weight: list.field("per_weight").numbers()?,
        depth: list.field("depth").count()?,
        min_size: list.field("min_size").number()?,
        prune: list.field("prune").if_present(Field::number)?.unwrap_or(0.0),
    })
}

pub fn given_scores(list: Field<'_>) -> Result<GivenScores<'_>, Error> {
    Ok(GivenScores {
        rows: list.field("rows").numbers()?,
        width: list.field("width").count()?,
        weights: list.field("weights").numbers()?,
        cluster: list.field("cluster").if_present(Field::numbers)?,
    })
}

fn stage(list: Field<'_>) -> Result<StageInput<'_>, Error> {
    let kind = kind(list)?;
    Ok(StageInput {
        kind,
        eligible: list.field("eligible").if_present(Field::numbers)?,
        treatment: list.field("received").numbers()?,
        propensity: match list.field("known_propensity").if_present(Field::columns)? {
            Some(known_propensity) => PropensityInput::Known(known_propensity),
            None => PropensityInput::Fitted(list.field("treatment").columns()?),
        },
        threshold: list.field("threshold").if_present(Field::numbers)?.unwrap_or_default(),
        treatment_free: list.field("treatment_free").columns()?,
        blip: parts(list, "blip", kind.parts())?,
        tailoring: list.field("tailor").if_present(|_| tailoring(list))?,
    })
}

fn reduction(stage: Field<'_>, count: usize) -> Result<ReductionInput<'_>, Error> {
    let list = stage.field("reduction");
    let groups =
        |kernel| Ok(ReductionInput::Groups(GroupsInput { group: list.field("group").numbers()?, kernel }));
    match list.field("type").text()? {
        "ce" => Ok(ReductionInput::Ce(())),
        "iptw" => Ok(ReductionInput::Iptw(stage.field("partial_treatment").columns()?)),
        "aipw" => {
            let extras = [("reference", Extra::Reference), ("corrections", Extra::Corrections)];
            let extra = list.field("extra").if_present(|extra| extra.choice(&extras))?;
            Ok(ReductionInput::Augmented(extra.unwrap_or(Extra::Nothing)))
        }
        "target" => Ok(ReductionInput::Target(TargetInput {
            map: list.field("map").columns()?,
            offset: list.field("offset").numbers()?,
            sets: list.field("sets").columns()?,
        })),
        "empirical" => groups(None),
        "kernel" => groups(Some(KernelInput {
            stratum: list.field("stratum").numbers()?,
            points: list.field("points").columns()?,
        })),
        "marginal" => Ok(ReductionInput::Marginal(MarginalInput {
            held: parts(list, "held", count)?,
            averaged: parts(list, "averaged", count)?,
            eligible: list.field("eligible").numbers()?,
        })),
        _ => Err(UNKNOWN),
    }
}

fn distribution(name: Field) -> Result<Distribution, Error> {
    name.choice(&[
        ("weibull", Distribution::Weibull),
        ("lognormal", Distribution::LogNormal),
        ("loglogistic", Distribution::LogLogistic),
    ])
}

fn interval(list: Field<'_>) -> Result<IntervalInput<'_>, Error> {
    let model = match list.field("model").text()? {
        "logistic" => CensoringModelInput::Logistic(()),
        "cox" | "km" => CensoringModelInput::Cox(CoxInput {
            time: list.field("time").numbers()?,
            stratum: list.field("stratum").numbers()?,
        }),
        _ => CensoringModelInput::Parametric(ParametricInput {
            distribution: distribution(list.field("model"))?,
            log_time: list.field("time").numbers()?,
        }),
    };
    Ok(IntervalInput {
        stage: list.field("stage").count()?.wrapping_sub(1),
        patient: list.field("patient").if_present(Field::numbers)?,
        entry: list.field("entry").if_present(Field::numbers)?,
        at_risk: list.field("at_risk").numbers()?,
        uncensored: list.field("uncensored").numbers()?,
        design: list.field("design").columns()?,
        model,
        subintervals: list.field("subintervals").if_present(|own| {
            Ok(SubintervalsInput {
                cuts: own.field("cuts").numbers()?,
                last: own.field("last").numbers()?,
                design: own.field("design").columns()?,
            })
        })?,
    })
}

fn censoring(list: Field<'_>) -> Result<CensoringInput<'_>, Error> {
    let method = match list.field("type").text()? {
        "aft" => CensoringMethod::Aft(distribution(list.field("model"))?),
        kind => CensoringMethod::FollowUp(FollowUpInput {
            augmented: kind == "augmented",
            earlier: list.field("earlier").if_present(Field::flag)?.unwrap_or(false),
            intervals: list.field("intervals").each(interval)?,
            truncate: list.field("truncate").number()?,
        }),
    };
    Ok(CensoringInput { event: list.field("observed").numbers()?, method })
}

/// A policy is a name, an alternative's number, a list of each stage's treatments, or such lists as `folds`.
pub fn policies(list: Field) -> Result<Vec<Policy>, Error> {
    let given = |own: Field| own.each(|stage| Ok(stage.numbers()?.to_vec()));
    list.each(|policy| match policy.text() {
        Ok("estimated") => Ok(Policy::Estimated),
        Ok("fully_adaptive") => Ok(Policy::FullyAdaptive),
        Ok("observed") => Ok(Policy::Observed),
        _ if policy.count().is_ok() => Ok(Policy::Alternative(policy.count()?.wrapping_sub(1))),
        _ if policy.field("folds").is_present() => Ok(Policy::Folded(policy.field("folds").each(given)?)),
        _ => Ok(Policy::Given(given(policy)?)),
    })
}

pub fn stream(list: &Value) -> Result<Stream, Error> {
    match list.field("stream").text()? {
        "first" => Ok(Stream::First),
        "final" => Ok(Stream::Final),
        "within" => {
            Ok(Stream::Within { step: list.field("step").count()?, outer: list.field("outer").count()? })
        }
        _ => Err(UNKNOWN),
    }
}

pub fn run(list: &Value) -> Result<Run, Error> {
    let task = match list.field("inner").if_present(Field::count)? {
        Some(inner) => {
            Task::Coverage { step: list.field("step").count()?, inner, basic: list.field("basic").flag()? }
        }
        None if list.field("stream").text()? == "jackknife" => {
            Task::Jackknife { rules: list.field("rules").flag()? }
        }
        None => Task::Replicates { stream: stream(list)?, rules: list.field("rules").flag()? },
    };
    Ok(Run {
        task,
        seed: list.field("seed").number()? as i64 as u64,
        indices: list.field("from").count()?..list.field("to").count()?,
        size: list.field("size").count()?,
        threads: list.field("threads").count()?,
        instructions: list.field("instructions").choice(&[
            ("best", Instructions::Best),
            ("avx2", Instructions::Avx2),
            ("portable", Instructions::Portable),
            ("scalar", Instructions::Scalar),
        ])?,
    })
}

fn predictions(model: Field<'_>) -> Result<Predictions<'_>, Error> {
    Ok(Predictions {
        fitted: model.field("fitted").numbers()?,
        scale: model.field("scale").if_present(Field::number)?,
    })
}

pub fn balancing(list: &Value) -> Result<BalancingInput<'_>, Error> {
    Ok(BalancingInput {
        kind: kind(list.as_field())?,
        balance: balance(list.field("balance"))?,
        received: list.field("received").numbers()?,
        cases: list.field("cases").if_present(Field::numbers)?,
        counts: list.field("counts").if_present(Field::numbers)?,
        model: predictions(list.field("model"))?,
        partial: list.field("partial").if_present(predictions)?,
    })
}

pub fn fitted_censoring(list: &Value) -> Result<FittedCensoring<'_>, Error> {
    let predictor = || list.field("predictor").numbers();
    let to = || list.field("to").if_present(Field::numbers)?.map_or_else(|| list.field("time").numbers(), Ok);
    Ok(match list.field("model").text()? {
        "logistic" => FittedCensoring::Logistic { predictor: predictor()? },
        model @ ("cox" | "km") => FittedCensoring::Cox(FittedCox {
            predictor: (model == "cox").then(predictor).transpose()?,
            time: list.field("time").numbers()?,
            uncensored: list.field("uncensored").numbers()?,
            stratum: list.field("stratum").if_present(Field::numbers)?,
            cases: list.field("cases").if_present(Field::numbers)?,
            entry: list.field("entry").if_present(Field::numbers)?,
            to: to()?,
        }),
        _ => FittedCensoring::Parametric {
            distribution: distribution(list.field("model"))?,
            predictor: predictor()?,
            scale: list.field("scale").number()?,
            log_to: to()?,
        },
    })
}

pub fn feedback(list: &Value) -> Result<Feedback, Error> {
    Ok(Feedback { slopes: list.field("slopes").transposed()?, basis: list.field("basis").transposed()? })
}
