#' Recommend treatments, or predict treatment effects
#'
#' `predict()` applies an estimated individualised treatment rule to the fitted patients or to new ones. It returns
#' either the recommended treatment or the *blip*. Here the blip is the causal effect of a treatment on the mean
#' outcome, compared with the reference treatment, given the tailoring variables and with any later stages following the
#' rule. With one stage, this is the conditional average treatment effect (CATE).
#'
#' @details
#' The effects are averaged over the effect modifiers that `tailor` leaves out. They therefore apply to new patients
#' only if those modifiers are distributed, given the tailoring variables, as in the population for which the rule was
#' estimated.
#'
#' Confidence intervals come from the bootstrap replicates if the fit has been bootstrapped, as in [confint.pats()], and
#' otherwise from the fit's variance estimate. Without a bootstrap, the best dose has Fieller's interval: the doses at
#' which the slope of the dose-response curve could be zero. That interval is the whole range of doses unless the curve
#' is clearly concave or clearly monotone.
#'
#' @section Data with a row for each visit:
#' If the fit was made with [by_visit()] and `stage` is left out, each row gets the prediction for its own visit. If
#' `stage` is given, the fitted patients are returned in the order of `id`.
#'
#' Where the visits follow no common schedule, as is usual when they are dates, a row's stage is its position among that
#' patient's rows in `newdata`. So include all of a patient's visits in `newdata`. A row's prediction is `NA` if the fit
#' has an earlier visit of the same patient that `newdata` lacks.
#'
#' @param object A fit from [pats()] or another of the package's estimators.
#' @param newdata `NULL` for the fitted patients, or a data frame. It needs only the stage's tailoring variables. A row
#'   in which one of them is missing gives `NA`.
#' @param stage A whole number: the stage. See also "Data with a row for each visit".
#' @param type A string. `"treatment"` gives the recommended treatment, coded as in the data. `"blip"` gives the effect
#'   of each treatment compared with the reference. A dose is compared with a dose of 0, or with a dose of 1 if the fit
#'   used `dose(scale = "log")`. The default becomes `"blip"` if you give a `dose`, or ask for an interval when the
#'   treatment has arms.
#' @param interval A string: `"none"`, or `"confidence"` for a confidence interval for the blip or for the best dose.
#' @param level A number between 0 and 1: the confidence level.
#' @param ... Must be empty.
#' @param dose `NULL` for the blip of the best dose, or a numeric vector of the doses whose blips you want. Give one
#'   dose for all the rows, or one for each row.
#' @return A vector with a value for each row. With `interval = "confidence"`, a matrix whose columns are the estimate
#' (`fit`) and its lower and upper limits (`lwr` and `upr`). A fitted patient who had no treatment decision at the stage
#' gets `NA`.
#'
#' With three or more arms, the blips form a matrix with a column for each arm other than the reference. With intervals
#' they form an array, whose third dimension is those arms.
#' @inheritSection pats_effects Ties, and outcomes that never vary
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#'
#' Fieller, E. C. (1954). Some problems in interval estimation. *Journal of the Royal Statistical Society, Series B*,
#' 16(2), 175--185. \doi{10.1111/j.2517-6161.1954.tb00159.x}
#' @family results
#' @concept individualised treatment rule
#' @concept treatment recommendation
#' @concept blip
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(
#'   Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2,
#'   tailor = ~X1, data = patients
#' )
#'
#' # New patients need only the tailoring variable.
#' new_patients <- data.frame(X1 = 0:1)
#' predict(fit, new_patients)
#'
#' # The treatment effects behind those recommendations.
#' predict(fit, new_patients, type = "blip", interval = "confidence")
#'
#' # The treatments that the fitted patients received, against those that the rule recommends.
#' table(received = patients$A, recommended = predict(fit))
#' @export
predict.pats <- function(object, newdata = NULL, stage = 1, type = c("treatment", "blip"),
                         interval = c("none", "confidence"), level = 0.95, ..., dose = NULL) {
  check_no_dots(...)
  object <- check_fit(object)
  with_interval <- check_choice(interval, "interval", c("none", "confidence")) == "confidence"
  level <- check_level(level)
  type_given <- !missing(type)
  at_one <- function(fit, newdata, j, rows = NULL) {
    # `dose` may have a value for each row of the long data, of which this stage needs only its own.
    stage_dose <- if (length(dose) <= 1 || is.null(rows)) {
      dose
    } else if (is.null(newdata)) {
      column_at_stage(dose, fit, j)
    } else {
      dose[rows]
    }
    type <- prediction_type(type, type_given, fit$stages[[j]], with_interval, stage_dose)
    predict_stage(fit, j, newdata, type, with_interval, level, stage_dose)
  }
  if (missing(stage)) without_stage(object, newdata, at_one) else at_one(object, newdata, check_stage(object, stage))
}

predict_stage <- function(object, j, newdata, type, with_interval, level, dose) {
  stage <- object$stages[[j]]
  profiles <- read_profiles(object, j, newdata)
  n <- nrow(newdata) %||% length(stage_received(object, j))
  blips <- if (is.null(newdata)) at_stage(stage$blip, stage) else blips_at(object, j, profiles, n)
  placed <- function(x) if (is.null(newdata)) by_row(x, object, stage) else x
  if (type == "treatment" && !with_interval) {
    return(decode_treatment(stage, placed(rule_codes(object, j, if (!is.null(newdata)) profiles, n, blips))))
  }
  treatments <- blip_treatments(object, j, blips, dose)
  if (!with_interval) {
    effects <- lapply(treatments, function(x) placed(zap_effects(object, effect_of(stage, rep_len(x, n), blips))))
    return(if (length(effects) == 1) effects[[1]] else as_matrix(effects))
  }
  limits <- if (type == "treatment") {
    list(as.data.frame(best_dose_at(object, j, profiles, n, level)))
  } else {
    lapply(treatments, function(x) effect_at(object, j, profiles, n, x, level = level)[-2])
  }
  limits <- lapply(limits, function(x) as_matrix(stats::setNames(lapply(x, placed), c("fit", "lwr", "upr"))))
  if (length(limits) == 1) limits[[1]] else vapply(limits, identity, limits[[1]])
}

# The `type` to predict. Giving a `dose`, or asking for an interval when the treatment has arms, implies the blip.
prediction_type <- function(type, type_given, stage, with_interval, dose) {
  implied <- !is.null(dose) || (with_interval && has_arms(stage))
  type <- if (implied && !type_given) "blip" else check_choice(type, "type", c("treatment", "blip"))
  if (implied && type == "treatment") {
    what <- if (is.null(dose)) "has no interval" else "takes no `dose`"
    stop_pats("argument", paste0("A recommended treatment ", what, "."), "Set `type = \"blip\"`.")
  }
  type
}

# The coded treatments whose blips predict() gives.
blip_treatments <- function(fit, j, blips, dose) {
  stage <- fit$stages[[j]]
  if (has_arms(stage)) {
    if (!is.null(dose)) {
      stop_pats("argument", locate(at(j, "dose"), backticked(stage$name), " is not a dose."), "Leave `dose` out.")
    }
    return(stats::setNames(as.list(seq_along(stage$levels[-1])), stage$levels[-1]))
  }
  if (!is.null(dose) && !(is.numeric(dose) && length(dose) %in% c(1, nrow(blips)) && !any(is.infinite(dose)))) {
    stop_argument("dose", "one number, or one for each row", dose)
  }
  codes <- if (is.null(dose)) best_code(fit, j, blips) else encode_treatment(stage, dose)
  if (any(!is.na(dose) & !is.finite(codes))) {
    stop_off_scale(stage$scale, locate(at(j, "dose"), "it holds"), "Give doses that the scale can take.")
  }
  list(codes)
}

# Spreads a stage's values over the fit's rows, with NA for the ineligible and for rows that na.exclude() dropped.
by_row <- function(x, fit, stage) {
  # If each visit is a stage, the fit's rows are patients and the dropped rows are visits, so those are not restored.
  stats::naresid(if (is.null(stage_index(fit, 1))) fit$padding, pad(x, stage$eligible, NA_real_))
}
