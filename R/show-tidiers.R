#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Convert a fit to tidy data frames
#'
#' These methods for broom's generics return a fit's results as data frames. `tidy()` describes the coefficients,
#' `glance()` describes the whole fit, and `augment()` adds each patient's results to the data. The coefficients are
#' those of the *partial blip*: the causal effect of a treatment, compared with the reference treatment, given the
#' tailoring variables.
#'
#' With these methods, `mice::pool()` can combine fits to multiply imputed data. `lmtest::coeftest()` also accepts a
#' fit. For emmeans and other packages, see [terms.pats()].
#'
#' @param x A fit from [pats()] or another of the package's estimators.
#' @param conf.int A logical: whether to add the confidence limits of [confint.pats()].
#' @param conf.level A number between 0 and 1: the confidence level.
#' @param data `NULL` to use the fit's own copy of the outcome, treatments and covariates, or the data frame that was
#'   fitted. Rows of `data` that the fit left out get `NA` in the added results.
#' @param newdata `NULL`, or a data frame of patients to predict for.
#' @param stage A whole number: the stage. If each [visit][by_visit] is a stage and `stage` is left out, each row gets
#'   the results for its own visit.
#' @param exponentiate A logical: whether to exponentiate the estimates and their limits. The standard errors are not
#'   changed. If the outcome is a log survival time, the results are ratios of times. `tidy()` warns if the outcome is
#'   not a logarithm, because the results are then not ratios.
#' @param vcov `NULL` for the fit's own tests and intervals, a covariance matrix of the coefficients, or a function that
#'   takes the fit and returns such a matrix. A matrix gives Wald tests and intervals, with the fit's degrees of
#'   freedom.
#' @param ... Ignored, with a warning.
#' @return Each method returns a data frame.
#'
#' `tidy()` has a row for each coefficient, with its name (`term`), `estimate`, `std.error`, test `statistic`, `p.value`
#' and `stage`. With `conf.int = TRUE`, it also has `conf.low` and `conf.high`.
#'
#' `glance()` has one row, with these columns:
#' * `method`: the estimator.
#' * `stages` and `nobs`: the numbers of stages and of patients.
#' * `df.residual`: the residual degrees of freedom; see [df.residual.pats()].
#' * `inference`: the type of bootstrap or, without a bootstrap, the type of variance estimate.
#' * `replicates`, `m` and `failed`: the number of bootstrap replicates, the size of each resample, and the number of
#'   replicates that failed. They are `NA` without a bootstrap.
#'
#' `augment()` returns the data with these columns added:
#' * `.blip`: the partial blip. For a dose, it is the blip of the best dose.
#' * `.recommendation`: the recommended treatment.
#' * `.propensity`: the propensity score or, for a dose, the expected dose.
#' * `.fitted` and `.resid`: the values of [fitted.pats()] and [residuals.pats()].
#' * `.stage`: the row's stage, if each visit is a stage.
#'
#' With `newdata`, there is no `.propensity`, `.fitted` or `.resid`. With three or more arms, `.blip` and `.propensity`
#' are matrices whose columns are arms. Unless the treatments are 1 against 0, `tidy()` names the arms compared in
#' `treatment` and `reference`. For two arms, `augment()` names them in `.treatment` and `.reference`.
#' @family results
#' @concept broom
#' @concept multiple imputation
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(
#'   Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2,
#'   tailor = ~X1, data = patients
#' )
#'
#' # A row for each coefficient, and one row for the whole fit.
#' tidy(fit, conf.int = TRUE)
#' glance(fit)
#'
#' # Each patient's estimated effect, propensity score and recommended treatment.
#' head(augment(fit))
#' @export
tidy.pats <- function(x, conf.int = FALSE, conf.level = 0.95, ..., # nolint: object_name_linter.
                      exponentiate = FALSE, vcov = NULL) {
  # mice asks every model for its fixed, parametric terms, which are all that there are here.
  warn_unused(..., method = "tidy", harmless = c("effects", "parametric", "dfcom"))
  x <- check_fit(x)
  limits <- if (check_flag(conf.int, "conf.int")) c("conf.low", "conf.high")
  if (!is.null(vcov)) {
    table <- table_with_errors(x, read_vcov(vcov, x), check_level(conf.level, "conf.level"))
  } else {
    if (!has_variance(x)) {
      inform_pats("no_variance", describe_inference(x, NULL))
    }
    table <- coefficient_table(x, if (has_variance(x)) check_level(conf.level, "conf.level"))
  }
  if (check_flag(exponentiate, "exponentiate")) {
    report_exponentiated(x)
    table[c("estimate", limits)] <- exp(table[c("estimate", limits)])
  }
  table <- table[c("term", "estimate", "std.error", "statistic", "p.value", limits, "stage")]
  if (names_treatments(x) && any(stages_have_arms(x))) {
    arms <- lapply(x$stages, function(stage) as.character(stage$levels))
    parts <- lapply(seq_along(x$stages), function(j) part_of(blip_designs(x, j)))
    table$treatment <- unlist(Map(function(arms, part) arms[1 + part], arms, parts))
    table$reference <- vapply(arms, `[`, character(1), 1)[table$stage]
  }
  table
}

# The standard errors in a user's covariance matrix.
read_vcov <- function(vcov, fit) {
  terms <- names(fit$coefficients)
  covariance <- if (is.function(vcov)) vcov(fit) else vcov
  if (!is.numeric(covariance) || !identical(dim(covariance), rep(length(terms), 2))) {
    stop_argument(
      "vcov", "a matrix with a row and a column for each coefficient, or a function that gives one", covariance
    )
  }
  sides <- list(
    rownames(covariance) %||% colnames(covariance) %||% terms,
    colnames(covariance) %||% rownames(covariance) %||% terms
  )
  positions <- vapply(sides, function(side) match(make.unique(terms), make.unique(side)), integer(length(terms)))
  variances <- covariance[matrix(positions, ncol = 2)]
  bad <- !is.finite(variances) | variances < 0
  if (any(bad)) {
    stop_pats(
      "argument", locate(at(NULL, "vcov"), "it has no variance of zero or more for ", show_names(terms[bad]), "."),
      "Name its rows and columns as `coef()` names the coefficients."
    )
  }
  sqrt(variances)
}

table_with_errors <- function(fit, error, level) {
  table <- coefficient_table(fit, NULL)
  df <- interval_df(fit)
  table$std.error <- error
  table$statistic <- replace(table$estimate / error, fit$fixed, NA)
  table$p.value <- 2 * stats::pt(-abs(table$statistic), df)
  table[c("conf.low", "conf.high")] <- interval_limits(table$estimate, error, NULL, level, "wald", df)
  table
}

report_exponentiated <- function(fit) {
  if (!has_log_outcome(fit)) {
    warn_pats(
      "exponentiate",
      locate(
        at(NULL, "exponentiate"), "the effects are differences in the mean of ", backticked(fit$outcome_label),
        ", so their exponentials are not odds, risk or hazard ratios."
      ),
      paste0(
        "For ratios, use `pats_effects()` with `scale = \"ratio\"`",
        if (has_binary_outcome(fit)) " or `scale = \"odds_ratio\"`", "."
      )
    )
  }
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
  x$padding <- NULL
  added <- augmented_columns(x, newdata, if (!missing(stage)) check_stage(x, stage))
  if (is.null(newdata) && !is.null(data)) {
    added <- lapply(added, take_rows, match(seq_len(NROW(data)), fitted_rows(x, data)))
  }
  data <- newdata %||% data %||% fitted_data(x)
  j <- check_stage(x, stage)
  named <- if (has_two_arms(x$stages[[j]])) treatment_columns(x, j, rep(1, nrow(data)))
  added[sub("^", ".", names(named))] <- named
  for (name in names(added)) {
    data[[name]] <- added[[name]]
  }
  data
}

added_columns <- function(fit, newdata, j) {
  stage <- fit$stages[[j]]
  in_sample <- if (is.null(newdata)) {
    list(
      .propensity = decode_fitted(stage, at_stage(stage$propensity, stage)), .fitted = fitted_outcome(fit, j),
      .resid = stage_residuals(fit, j)
    )
  }
  c(
    list(.blip = predict(fit, newdata, j, "blip")), lapply(in_sample, pad, stage$eligible, NA_real_),
    list(.recommendation = predict(fit, newdata, j))
  )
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
