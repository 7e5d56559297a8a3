//! Reads R's lists as the core's types, borrowing every numeric vector.

use extendr_api::prelude::{Conversions, Rinternals, Robj};
use pats_core::*;

/// An R value, with a list's elements kept alive for as long as it is.
pub struct Value {
    object: Option<Robj>,
    elements: Vec<(String, Value)>,
}

impl Value {
    pub fn new(object: Robj) -> Self {
        let elements = object.as_list().map_or(Vec::new(), |list| {
            list.iter().map(|(name, element)| (name.to_owned(), Self::new(element))).collect()
        });
        Self { object: Some(object).filter(|object| !object.is_null()), elements }
    }

    fn optional(&self, name: &str) -> Option<&Self> {
        let mut present = self.elements.iter().filter(|(_, value)| value.object.is_some());
        present.find(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// An absent field is an error only once it is read.
    pub fn field(&self, name: &str) -> Field<'_> {
        Field(self.optional(name))
    }
}

#[derive(Clone, Copy)]
pub struct Field<'a>(Option<&'a Value>);

impl<'a> Field<'a> {
    fn read<T>(self, reader: impl FnOnce(&'a Robj) -> Option<T>) -> Result<T, Error> {
        let object = self.0.and_then(|value| value.object.as_ref());
        object.and_then(reader).ok_or(Error::Invalid("a field is absent or of the wrong type"))
    }

    fn field(self, name: &str) -> Self {
        Self(self.0.and_then(|value| value.optional(name)))
    }

    fn if_present<T>(self, reader: impl FnOnce(Self) -> Result<T, Error>) -> Result<Option<T>, Error> {
        self.0.map(|_| reader(self)).transpose()
    }

    fn each<T>(self, reader: impl Fn(Self) -> Result<T, Error>) -> Result<Vec<T>, Error> {
        let list = self.0.ok_or(Error::Invalid("a list is absent"))?;
        list.elements.iter().map(|(_, element)| reader(Self(Some(element)))).collect()
    }

    pub fn numbers(self) -> Result<&'a [f64], Error> {
        self.read(Robj::as_real_slice)
    }

    fn columns(self) -> Result<Columns<'a>, Error> {
        self.each(Self::numbers)
    }

    fn number(self) -> Result<f64, Error> {
        self.read(|object| object.as_real().or(object.as_integer().map(f64::from)))
    }

    fn count(self) -> Result<usize, Error> {
        Ok(self.number()? as usize)
    }

    fn flag(self) -> Result<bool, Error> {
        self.read(Robj::as_bool)
    }

    fn text(self) -> Result<&'a str, Error> {
        self.read(|object| object.as_str())
    }

    fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, Error> {
        let text = self.text()?;
        choices.iter().find(|choice| choice.0 == text).map(|choice| choice.1).ok_or(UNKNOWN)
    }
}

const UNKNOWN: Error = Error::Invalid("an option has an unknown value");

pub fn input(list: &Value) -> Result<Input<'_>, Error> {
    let balance = list.field("balance").choice(&[("overlap", Balance::Overlap), ("iptw", Balance::Iptw)])?;
    let pseudo_outcomes =
        [("published", PseudoOutcome::Published), ("consistent", PseudoOutcome::Consistent)];
    Ok(Input {
        outcome: list.field("outcome").numbers()?,
        centre: list.field("centre").if_present(Field::number)?.unwrap_or(0.0),
        weights: list.field("weights").if_present(Field::numbers)?,
        cluster: list.field("cluster").if_present(Field::numbers)?,
        stages: list.field("stages").each(stage)?,
        censoring: list.field("censoring").if_present(censoring)?,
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

fn stage(list: Field<'_>) -> Result<StageInput<'_>, Error> {
    let tailoring =
        |tailor| Ok(TailoringInput { tailor: Field::columns(tailor)?, reduction: reduction(list)? });
    Ok(StageInput {
        treatment: list.field("received").numbers()?,
        propensity: match list.field("known_propensity").if_present(Field::numbers)? {
            Some(known) => PropensityInput::Known(known),
            None => PropensityInput::Logistic(list.field("treatment").columns()?),
        },
        treatment_free: list.field("treatment_free").columns()?,
        blip: list.field("blip").columns()?,
        tailoring: list.field("tailor").if_present(tailoring)?,
    })
}

fn reduction(stage: Field<'_>) -> Result<ReductionInput<'_>, Error> {
    let list = stage.field("reduction");
    Ok(match list.field("type").text()? {
        "ce" => ReductionInput::Ce,
        "iptw" => ReductionInput::Iptw { partial_treatment: stage.field("partial_treatment").columns()? },
        "empirical" => ReductionInput::Groups { group: list.field("group").numbers()?, kernel: None },
        "kernel" => ReductionInput::Groups {
            group: list.field("group").numbers()?,
            kernel: Some(KernelInput {
                stratum: list.field("stratum").numbers()?,
                points: list.field("points").columns()?,
            }),
        },
        "marginal" => ReductionInput::Marginal {
            held: list.field("held").columns()?,
            averaged: list.field("averaged").columns()?,
            eligible: list.field("eligible").numbers()?,
        },
        _ => return Err(UNKNOWN),
    })
}

fn censoring(list: Field<'_>) -> Result<CensoringInput<'_>, Error> {
    let distribution = list.field("model").choice(&[
        ("logistic", None),
        ("weibull", Some(Distribution::Weibull)),
        ("lognormal", Some(Distribution::LogNormal)),
        ("loglogistic", Some(Distribution::LogLogistic)),
    ])?;
    let method = match list.field("type").text()? {
        "weights" => CensoringMethod::Weights {
            design: list.field("design").columns()?,
            distribution,
            truncate: list.field("truncate").number()?,
        },
        "aft" => CensoringMethod::Aft(distribution.ok_or(UNKNOWN)?),
        _ => return Err(UNKNOWN),
    };
    Ok(CensoringInput { event: list.field("event").numbers()?, method })
}

pub fn policies(list: Field) -> Result<Vec<Policy>, Error> {
    list.each(|policy| {
        policy.choice(&[
            ("estimated", Policy::Estimated),
            ("fully_adaptive", Policy::FullyAdaptive),
            ("everyone", Policy::Everyone),
            ("no_one", Policy::NoOne),
            ("observed", Policy::Observed),
        ])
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
            ("portable", Instructions::Portable),
            ("scalar", Instructions::Scalar),
        ])?,
    })
}
