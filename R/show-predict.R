#' Recommend treatments, or predict their effect
#'
#' @param object A fit from [pats()] or one of its siblings.
#' @param newdata `NULL` for the fitted patients, or a data frame. It needs only
#'   the stage's tailoring variables; a row that lacks one gives `NA`.
#' @param stage A whole number: the stage.
#' @param type A string. `"treatment"` gives the recommendation, in the data's
#'   own coding. `"blip"` gives the mean gain from the non-reference treatment.
#' @param interval A string: `"none"`, or `"confidence"` for an interval around
#'   the blip. It comes from the bootstrap's percentiles if the fit has been
#'   bootstrapped, and otherwise from its variance.
#' @param level A number between 0 and 1: the confidence level.
#' @param ... Must be empty.
#' @return A vector with a value for each row, or with `interval` a matrix of
#'   `fit`, `lwr` and `upr`. A fitted patient who had no decision at the stage
#'   gets `NA`.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' predict(fit, data.frame(X1 = 0:1))
#' predict(fit, data.frame(X1 = 0:1), type = "blip", interval = "confidence")
#' @export
predict.pats <- function(object, newdata = NULL, stage = 1, type = c("treatment", "blip"),
                         interval = c("none", "confidence"), level = 0.95, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  j <- check_stage(object, stage)
  stage <- object$stages[[j]]
  with_interval <- check_choice(interval, "interval", c("none", "confidence")) == "confidence"
  type <- if (with_interval && missing(type)) "blip" else check_choice(type, "type", c("treatment", "blip"))
  if (with_interval && type == "treatment") {
    stop_pats("argument", "A recommended treatment has no interval.", "Set `type = \"blip\"`.")
  }
  level <- check_level(level)

  if (with_interval) {
    profiles <- if (is.null(newdata)) {
      stage_data(object, j)[rule_variables(object, j)]
    } else {
      read_newdata(object, j, newdata)
    }
    blip <- blip_at(object, j, profiles, nrow(newdata) %||% length(at_stage(object$rows, stage)), level)
    blip <- stats::setNames(blip[c("estimate", "conf.low", "conf.high")], c("fit", "lwr", "upr"))
    return(as_matrix(if (is.null(newdata)) lapply(blip, by_row, object, stage) else blip))
  }
  blip <- if (is.null(newdata)) {
    by_row(at_stage(stage$blip, stage), object, stage)
  } else {
    blip_at(object, j, read_newdata(object, j, newdata), nrow(newdata))$estimate
  }
  if (type == "blip") blip else best_treatment(blip, stage$levels, object$options$maximize)
}

read_newdata <- function(fit, j, newdata) {
  if (!is.data.frame(newdata)) {
    stop_argument("newdata", "a data frame", newdata)
  }
  where <- at(j, "newdata")
  lapply(rlang::set_names(rule_variables(fit, j)), function(name) {
    check_unique_columns(name, newdata, where)
    value <- plain_column(newdata[[name]] %||% stop_unknown_column(name, newdata, where, "`newdata`"), name, where)
    in_fitted_units(value, fit$columns[[name]], name, where)
  })
}

# Dates and durations are fitted as counts of their own unit, so new ones must have it too.
in_fitted_units <- function(new, old, name, where) {
  kinds <- c(Date = "a date", POSIXct = "a date", difftime = "a duration")
  kind <- function(x) c(kinds[intersect(class(x), names(kinds))], "a plain value")[[1]]
  if (kind(old) != "a plain value" && (all(is.na(new)) || (is.numeric(new) && inherits(old, "difftime")))) {
    return(`attributes<-`(as.double(new), attributes(unname(old[0]))))
  }
  if (kind(new) != kind(old)) {
    now <- if (is.character(new) || is.factor(new)) "text" else kind(new)
    stop_pats(
      "type", paste0(where, backticked(name), " was ", kind(old), " in the fit, and is ", now, " here."),
      if (kind(old) == "a date") "Convert it with `as.Date()`." else "Give it the type that it had in the fit."
    )
  }
  zone <- c(attr(old, "tzone"), attr(new, "tzone"), "")[1]
  if (inherits(old, "difftime")) {
    `units<-`(new, units(old))
  } else if (inherits(old, "Date")) {
    as.Date(new, tz = zone)
  } else if (inherits(old, "POSIXct") && inherits(new, "Date")) {
    as.POSIXct(format(new), tz = zone)
  } else {
    new
  }
}

# Spreads a stage's values over the fit's rows, and those that na.exclude keeps.
by_row <- function(x, fit, stage) {
  stats::naresid(fit$padding, pad(x, stage$eligible, NA_real_))
}
