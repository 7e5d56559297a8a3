#' Recommend treatments, or predict their effect
#'
#' @param object A fit from [pats()] or one of its siblings.
#' @param newdata `NULL` for the fitted patients, or a data frame. It needs only
#'   the stage's tailoring variables; a row that lacks one gives `NA`.
#' @param stage A whole number: the stage. If it is left out, a fit with [visits][by_visit] answers for
#'   each row at its own visit. If it is given, such a fit's patients are in the order of `id`.
#'   Where visits follow no schedule, as dates seldom do, a row's stage is its place among its patient's rows in
#'   `newdata`, so give them all. It is `NA` if the fit has an earlier visit of that patient which `newdata` lacks.
#' @param type A string. `"treatment"` gives the recommendation, in the data's
#'   own coding. `"blip"` gives the mean gain from each treatment over the
#'   reference, or from a dose over a dose of 0 (of 1, with `dose(scale = "log")`).
#' @param interval A string: `"none"`, or `"confidence"` for an interval around
#'   the blip or the best dose. It comes from the replicates if the fit has been
#'   bootstrapped, as in [confint.pats()], and otherwise from its variance.
#' @param level A number between 0 and 1: the confidence level.
#' @param ... Must be empty.
#' @param dose `NULL` for the best dose, or numbers, one or one for each row: the
#'   dose whose blip is wanted.
#' @return A vector with a value for each row, or with `interval` a matrix of
#'   `fit`, `lwr` and `upr`. A fitted patient who had no decision at the stage
#'   gets `NA`. With three or more arms, blips are a matrix with a column for each
#'   arm but the reference, and their intervals an array with those arms last.
#'
#'   Without a bootstrap, the best dose's interval is Fieller's: the doses at which
#'   the curve could be flat. It is the whole range unless the curve is clearly
#'   concave, or clearly monotone.
#' @inheritSection pats_effects Ties, and outcomes that never vary
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' predict(fit, data.frame(X1 = 0:1))
#' predict(fit, data.frame(X1 = 0:1), type = "blip", interval = "confidence")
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
