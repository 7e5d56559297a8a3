#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Tidy a fit
#'
#' Methods for the generics that broom uses. With them `mice::pool()` combines
#' fits on multiply imputed data; `lmtest::coeftest()` works too.
#'
#' @param x A fit from [pats()] or one of its siblings.
#' @param conf.int A logical: add the limits of [confint.pats()]?
#' @param conf.level A number between 0 and 1: the confidence level.
#' @param data `NULL` for the fit's outcome, treatments and covariates, or the
#'   data frame that was fitted. Its rows that the fit left out get `NA`.
#' @param newdata `NULL`, or a data frame to predict for.
#' @param stage A whole number: the stage.
#' @param exponentiate A logical: exponentiate the estimates and limits? For a
#'   log time that gives ratios of times.
#' @param ... Ignored, with a warning.
#' @return A data frame.
#' * `tidy()`: a row for each coefficient, with `term`, `estimate`, `std.error`,
#'   `statistic`, `p.value` and `stage`.
#' * `glance()`: one row that describes the fit.
#' * `augment()`: the data with `.blip` and `.recommendation`; for the fitted
#'   patients also `.propensity`, `.fitted` and `.resid`.
#'
#' Unless the treatments are 1 against 0, `tidy()` and `augment()` also name the
#' treatment and its reference.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' tidy(fit, conf.int = TRUE)
#' glance(fit)
#' head(augment(fit))
#' @export
tidy.pats <- function(x, conf.int = FALSE, conf.level = 0.95, ..., exponentiate = FALSE) { # nolint: object_name_linter.
  # mice asks every model for its fixed, parametric terms, which are all that there are here.
  warn_unused(..., method = "tidy", harmless = c("effects", "parametric", "dfcom"))
  x <- check_fit(x)
  limits <- if (check_flag(conf.int, "conf.int")) c("conf.low", "conf.high")
  if (!has_variance(x)) {
    inform_pats("no_variance", describe_inference(x, NULL))
  }
  table <- coefficient_table(x, if (has_variance(x)) check_level(conf.level, "conf.level"))
  if (check_flag(exponentiate, "exponentiate")) {
    table[c("estimate", limits)] <- exp(table[c("estimate", limits)])
  }
  add_treatment_columns(table[c("term", "estimate", "std.error", "statistic", "p.value", limits, "stage")], x)
}

#' @rdname tidy.pats
#' @export
glance.pats <- function(x, ...) {
  warn_unused(..., method = "glance")
  x <- check_fit(x)
  data.frame(
    method = x$method, stages = length(x$stages), nobs = nobs(x),
    df.residual = residual_df(x),
    inference = x$inference$type %||% x$variance$type,
    replicates = nrow(x$inference$replicates) %||% NA_integer_,
    m = x$inference$m %||% NA_integer_, failed = x$inference$failed %||% NA_integer_
  )
}

#' @rdname tidy.pats
#' @export
augment.pats <- function(x, data = NULL, newdata = NULL, stage = 1, ...) {
  warn_unused(..., method = "augment")
  x <- check_fit(x)
  j <- check_stage(x, stage)
  stage <- x$stages[[j]]
  if (!is.null(newdata)) {
    added <- list(.blip = predict(x, newdata, j, "blip"))
    data <- newdata
  } else {
    check_fitted_data(x, data)
    rows <- if (is.null(data)) seq_len(nobs(x)) else match(seq_len(nrow(data)), x$rows)
    added <- list(
      .blip = at_stage(stage$blip, stage), .propensity = at_stage(stage$propensity, stage),
      .fitted = fitted_outcome(x, j), .resid = stage_residuals(x, j)
    )
    added <- lapply(added, function(values) pad(values, stage$eligible, NA_real_)[rows])
    data <- data %||% fitted_data(x)
  }
  added$.recommendation <- best_treatment(added$.blip, stage$levels, x$options$maximize)
  named <- treatment_columns(x, rep(j, nrow(data)))
  added[sub("^", ".", names(named))] <- named
  for (name in names(added)) {
    data[[name]] <- added[[name]]
  }
  data
}

# lmtest would otherwise take t quantiles whatever the variance.
# nolint start: object_name_linter.

#' @exportS3Method lmtest::coeftest
coeftest.pats <- function(x, vcov. = NULL, df = NULL, ...) {
  lmtest::coeftest.default(x, vcov., df %||% interval_df(check_fit(x)), ...)
}

#' @exportS3Method lmtest::coefci
coefci.pats <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  lmtest::coefci.default(x, parm, level, vcov., df %||% interval_df(check_fit(x)), ...)
}

# nolint end

fitted_data <- function(fit) {
  columns <- stats::setNames(list(fit$input$outcome), fit$outcome_label)
  for (j in seq_along(fit$stages)) {
    stage <- fit$stages[[j]]
    received <- stage_received(fit, j)
    columns[[stage$name]] <- stage$levels[1 + pad(received, stage$eligible, NA_real_)]
  }
  columns[names(fit$columns)] <- fit$columns
  as_frame(columns, nobs(fit))
}
