//! The probability of remaining uncensored, from the linear predictor that a saved fit keeps.

use crate::arithmetic::error::{require, Error};
use crate::arithmetic::kernels::expit;
use crate::arithmetic::memory::{collected, filled, guarded};
use crate::data::input::Distribution;
use crate::data::validate::is_binary;
use crate::models::observation::{cox_survival, Exit};

/// A censoring model that was fitted earlier. Each column has a value for each patient at risk.
#[derive(Clone, Copy, Debug)]
pub enum FittedCensoring<'a> {
    /// The predictor is the log odds of remaining uncensored.
    Logistic {
        predictor: &'a [f64],
    },
    /// The predictor is the location of the log censoring time.
    Parametric {
        distribution: Distribution,
        predictor: &'a [f64],
        scale: f64,
        log_to: &'a [f64],
    },
    Cox(FittedCox<'a>),
}

#[derive(Clone, Copy, Debug)]
pub struct FittedCox<'a> {
    /// The log hazard ratios, up to a constant; `None` for the Kaplan-Meier estimate.
    pub predictor: Option<&'a [f64]>,
    pub time: &'a [f64],
    /// 0 for a patient who was censored at that time, and otherwise 1.
    pub uncensored: &'a [f64],
    /// `None` for a single stratum.
    pub stratum: Option<&'a [f64]>,
    /// The case weights; `None` if all are 1.
    pub cases: Option<&'a [f64]>,
    /// The times at which the rows join the risk set, on which the probabilities are then conditional.
    pub entry: Option<&'a [f64]>,
    /// The curve is read just before these times, since at a tie an event precedes censoring.
    pub to: &'a [f64],
}

/// Each patient's probability of remaining uncensored. Like the probabilities that a fit's censoring
/// weights invert, it is at least about `exp(-30)`; only a Kaplan-Meier estimate can reach zero.
pub fn censoring_survival(model: &FittedCensoring) -> Result<Vec<f64>, Error> {
    guarded(|| match *model {
        FittedCensoring::Logistic { predictor } => {
            check_columns([predictor], predictor)?;
            Ok(collected(predictor.iter().map(|&x| expit(x))))
        }
        FittedCensoring::Parametric { distribution, predictor, scale, log_to } => {
            check_columns([predictor], log_to)?;
            require(scale > 0.0 && scale.is_finite(), "a scale is not positive")?;
            let residuals = log_to.iter().zip(predictor).map(|(to, predictor)| (to - predictor) / scale);
            // A time of zero has an infinite residual, at which the log-likelihood is not a number.
            Ok(collected(residuals.map(|z| 1.0 / distribution.inverse_survival(z.clamp(f64::MIN, f64::MAX)))))
        }
        FittedCensoring::Cox(FittedCox { predictor, time, uncensored, stratum, cases, entry, to }) => {
            check_columns(
                [Some(time), Some(uncensored), predictor, stratum, cases, entry].into_iter().flatten(),
                to,
            )?;
            require(is_binary(uncensored), "a censoring indicator is not 0 or 1")?;
            require(cases.into_iter().flatten().all(|&w| w > 0.0), "a weight is not positive")?;
            let ones = filled(1.0, to.len());
            let (stratum, cases) = (stratum.unwrap_or(&ones), cases.unwrap_or(&ones));
            let exit = |i: usize| Exit {
                stratum: stratum[i],
                time: time[i],
                censored: uncensored[i] == 0.0,
                index: i as u32,
            };
            Ok(cox_survival((0..to.len()).map(exit), cases, predictor, entry, to))
        }
    })
}

/// The columns must be finite and as long as `to`, whose times may be infinite.
fn check_columns<'a>(columns: impl IntoIterator<Item = &'a [f64]>, to: &[f64]) -> Result<(), Error> {
    for column in columns {
        require(column.len() == to.len(), "columns differ in length")?;
        require(column.iter().all(|x| x.is_finite()), "a value is not finite")?;
    }
    require(to.len() < i32::MAX as usize, "the number of rows is out of range")?;
    require(!to.iter().any(|x| x.is_nan()), "a time is missing")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One censoring time is tied with an event, and the last patient is censored.
    const FOUR: FittedCox = FittedCox {
        predictor: None,
        time: &[3.0, 1.0, 2.0, 1.0],
        uncensored: &[0.0, 0.0, 1.0, 1.0],
        stratum: None,
        cases: None,
        entry: None,
        to: &[4.0, 1.0, 2.0, 3.0],
    };

    fn assert_survival(model: FittedCox, expected: [f64; 4]) {
        let found = censoring_survival(&FittedCensoring::Cox(model)).unwrap();
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-14), "{found:?}");
    }

    #[test]
    fn kaplan_meier_puts_events_before_tied_censoring_and_can_reach_zero() {
        assert_survival(FOUR, [0.0, 1.0, 2.0 / 3.0, 2.0 / 3.0]);
        assert_survival(FittedCox { stratum: Some(&[1.0, 2.0, 2.0, 1.0]), ..FOUR }, [0.0, 1.0, 0.5, 1.0]);
    }

    #[test]
    fn a_row_is_at_risk_from_its_entry_on() {
        let late = FittedCox { to: &[3.0, 1.0, 2.0, 3.0], ..FOUR };
        assert_survival(FittedCox { entry: Some(&[0.0, 0.0, 1.5, 0.0]), ..late }, [0.5, 1.0, 1.0, 0.5]);
        let tied = FittedCox { entry: Some(&[0.0, 0.0, 1.0, 0.0]), ..late };
        assert_survival(tied, [2.0 / 3.0, 1.0, 2.0 / 3.0, 2.0 / 3.0]);
    }

    #[test]
    fn nobody_is_censored_by_time_zero() {
        for distribution in [Distribution::Weibull, Distribution::LogNormal, Distribution::LogLogistic] {
            let model = FittedCensoring::Parametric {
                distribution,
                predictor: &[1.0],
                scale: 2.0,
                log_to: &[f64::NEG_INFINITY],
            };
            assert_eq!(censoring_survival(&model).unwrap(), [1.0]);
        }
    }

    #[test]
    fn breslow_ignores_a_constant_in_the_predictor() {
        let hazards: [f64; 4] = [4.0 / 3.0, 0.0, 1.0 / 3.0, 1.0 / 3.0];
        assert_survival(FittedCox { predictor: Some(&[1000.0; 4]), ..FOUR }, hazards.map(|own| (-own).exp()));
    }
}
