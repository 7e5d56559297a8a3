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
#' @param ... Ignored, as these generics require.
#' @return A data frame.
#' * `tidy()`: a row for each coefficient, with `term`, `estimate`, `std.error`,
#'   `statistic`, `p.value` and `stage`.
#' * `glance()`: one row that describes the fit. Its `df.residual`, which
#'   `mice::pool()` reads, is the patients less the largest outcome model's
#'   coefficients, or the clusters less one.
#' * `augment()`: the data with `.blip` and `.recommendation`; for the fitted
#'   patients also `.propensity`, `.fitted` and `.resid`.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' tidy(fit, conf.int = TRUE)
#' glance(fit)
#' head(augment(fit))
#' @export
tidy.pats <- function(x, conf.int = FALSE, conf.level = 0.95, ...) { # nolint: object_name_linter.
  limits <- if (check_flag(conf.int, "conf.int")) c("conf.low", "conf.high")
  if (!has_variance(check_fit(x))) {
    inform_pats("no_variance", describe_inference(x, NULL))
  }
  table <- coefficient_table(x, if (has_variance(x)) check_level(conf.level, "conf.level"))
  table[c("term", "estimate", "std.error", "statistic", "p.value", limits, "stage")]
}

#' @rdname tidy.pats
#' @export
glance.pats <- function(x, ...) {
  check_fit(x)
  sizes <- vapply(
    x$stages, function(stage) sum(stage$models$treatment_free$coefficients != 0) + length(stage$full_coefficients),
    numeric(1)
  )
  data.frame(
    method = x$method, stages = length(x$stages), nobs = nobs(x),
    df.residual = if (is.null(x$input$cluster)) nobs(x) - max(sizes) else unit_count(x) - 1,
    inference = x$inference$type %||% if (has_sandwich(x)) "sandwich" else "none",
    replicates = nrow(x$inference$replicates) %||% NA_integer_,
    m = x$inference$m %||% NA_integer_, failed = x$inference$failed %||% NA_integer_
  )
}

#' @rdname tidy.pats
#' @export
augment.pats <- function(x, data = NULL, newdata = NULL, stage = 1, ...) {
  j <- check_stage(check_fit(x), stage)
  stage <- x$stages[[j]]
  if (!is.null(newdata)) {
    added <- list(.blip = predict(x, newdata, j, "blip"))
    data <- newdata
  } else {
    if (!is.null(data) && (!is.data.frame(data) || nrow(data) != x$data_rows)) {
      stop_argument("data", paste("the data frame that was fitted, of", show_count(x$data_rows, "row")), data)
    }
    rows <- if (is.null(data)) seq_len(nobs(x)) else match(seq_len(nrow(data)), x$rows)
    added <- list(
      .blip = at_stage(stage$blip, stage), .propensity = at_stage(stage$propensity, stage),
      .fitted = fitted_outcome(x, j), .resid = stage_residuals(x, j)
    )
    added <- lapply(added, function(values) pad(values, stage$eligible, NA_real_)[rows])
    data <- data %||% fitted_data(x)
  }
  added$.recommendation <- best_treatment(added$.blip, stage$levels, x$options$maximize)
  for (name in names(added)) {
    data[[name]] <- added[[name]]
  }
  data
}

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
