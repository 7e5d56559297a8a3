#' Check covariate balance after propensity score weighting
#'
#' `pats_balance()` compares the covariates of treated and untreated patients, before and after weighting by the fit's
#' balancing weights. Use it to check the treatment model, which estimates the propensity score: the probability of
#' treatment given the covariates. A difference that remains after weighting suggests that the weights have not removed
#' the confounding by that covariate. An absolute standardised mean difference under 0.1 is usually taken as adequate
#' balance. Balance on measured covariates says nothing about unmeasured confounders.
#'
#' @details
#' By default, the table has a row for each column of the design matrices of a stage's `treatment` and `treatment_free`
#' formulas. The differences in means before and after weighting are divided by the same standard deviation: the square
#' root of the average of the two groups' variances before weighting. Case weights are used both before and after
#' weighting. Censoring weights are not used.
#'
#' With three or more arms, each arm is compared with the reference arm. For a dose, the two `smd_` columns hold the
#' correlation between the covariate and the dose, and `n_treated` and `ess_treated` count all the patients.
#'
#' The weights depend on the estimator. The inverse probability of treatment weighting (IPTW) estimators multiply their
#' balancing weights by a ratio of two probabilities of the treatment received: that given the tailoring variables, over
#' that given all the covariates. These weights balance the other covariates among patients with the same tailoring
#' variables, and leave the balance of the tailoring variables themselves to the partial treatment model. For the
#' augmented inverse probability weighting (AIPW) estimators, the weights are the inverse probabilities of the treatment
#' received.
#'
#' Overlap weights from a logistic regression balance the columns of that regression exactly. Differences of zero in
#' those columns therefore do not show that the treatment model is correct. To check the model, put squares and
#' interactions in `covariates`.
#'
#' To check positivity, which requires that every kind of patient could have received each treatment, draw the
#' propensity scores with `plot(fit, type = "overlap")`; see [plot.pats()].
#'
#' @param fit A fit from [pats()] or another of the package's estimators.
#' @param stage `NULL` for every stage, or a whole number: the stage.
#' @param covariates `NULL`, or a one-sided formula of the terms to compare in place of the default ones.
#' @param data `NULL`, or the data frame that was fitted. It is needed only if `covariates` uses a column that the fit's
#'   formulas do not use.
#' @param ... Must be empty.
#' @return A data frame with a row for each stage, covariate column and arm other than the reference. Its columns are:
#' * `stage` and `term`: the stage, and the name of the covariate column.
#' * `smd_before` and `smd_after`: the standardised mean difference, treated minus reference, before and after
#'   weighting.
#' * `n_reference` and `n_treated`: the number of patients in each group.
#' * `ess_reference` and `ess_treated`: each group's effective sample size after weighting, which is the square of the
#'   sum of its weights divided by the sum of their squares.
#' * `treatment` and `reference`: the treatments compared. These columns are absent if the treatments are 1 against 0.
#' @references
#' Austin, P. C. (2009). Balance diagnostics for comparing the distribution of baseline covariates between treatment
#' groups in propensity-score matched samples. *Statistics in Medicine*, 28(25), 3083--3107. \doi{10.1002/sim.3697}
#'
#' Austin, P. C. and Stuart, E. A. (2015). Moving towards best practice when using inverse probability of treatment
#' weighting (IPTW) using the propensity score to estimate causal treatment effects in observational studies.
#' *Statistics in Medicine*, 34(28), 3661--3679. \doi{10.1002/sim.6607}
#'
#' Li, F., Morgan, K. L. and Zaslavsky, A. M. (2018). Balancing covariates via propensity score weighting. *Journal of
#' the American Statistical Association*, 113(521), 390--400. \doi{10.1080/01621459.2016.1260466}
#' @family diagnostics
#' @concept propensity score
#' @concept covariate balance
#' @concept standardised mean difference
#' @concept SMD
#' @concept overlap weights
#' @concept effective sample size
#' @concept confounding
#' @concept positivity
#' @examples
#' # In scenario 2, the true propensity score has an interaction that this treatment model leaves out.
#' set.seed(1)
#' patients <- pats_simulate(2000, scenario = 2)
#' fit <- pats_ce_dwols(
#'   Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2,
#'   tailor = ~X1, data = patients
#' )
#'
#' # Overlap weights balance the model's own terms exactly, even though the model is wrong.
#' pats_balance(fit)
#'
#' # The interaction is not balanced.
#' pats_balance(fit, covariates = ~ X1:X2)
#' @export
pats_balance <- function(fit, stage = NULL, covariates = NULL, ..., data = NULL) {
  check_no_dots(...)
  fit <- check_fit(fit)
  stages <- check_stages(fit, stage)
  if (!is.null(covariates) && !rlang::is_formula(covariates, lhs = FALSE)) {
    stop_argument("covariates", "a one-sided formula", covariates)
  }
  if (!is.null(covariates)) {
    covariates <- later_formula(fit, covariates)
    fit$columns <- c(fit$columns, own_previous(fit, covariates, rule_readable_data(fit, data), names(fit$columns)))
    fit$columns <- with_further_columns(fit, covariates, data, "covariates")
  }
  tables <- lapply(stages, function(j) stage_balance(fit, j, balance_columns(fit, j, covariates)))
  do.call(rbind, tables)
}

# The fit's columns, and any others that a formula needs from the data that were fitted.
with_further_columns <- function(fit, formula, data, argument) {
  where <- at(NULL, argument)
  check_unique_columns(symbols_in(formula), data, where)
  columns <- c(fit$columns, further_columns(fit, data, setdiff(symbols_in(formula), names(fit$columns))))
  for (name in setdiff(symbols_in(formula), c(names(columns), "."))) {
    value <- get0(name, environment(formula))
    if (is.null(data) && (is.null(value) || is.function(value))) {
      stop_pats(
        "unknown_column",
        locate(where, "the fit keeps only the columns that its formulas use, not ", backticked(name), "."),
        c(suggest(name, names(columns)), "Pass the data frame that was fitted as `data`.")
      )
    }
    value <- find_column(name, data, environment(formula), fit$data_rows, where)
    columns[[name]] <- if (!is.null(value)) take_rows(plain_column(value, name, where), long_rows(fit))
  }
  columns
}

balance_columns <- function(fit, j, covariates) {
  stage <- fit$stages[[j]]
  columns <- if (is.null(covariates)) {
    c(
      stage_design(fit, j, stage$terms$treatment, "treatment")$columns,
      lapply(model_columns(fit, j, "treatment_free"), at_stage, stage)
    )
  } else {
    stage_design(fit, j, right_terms(covariates, at(j, "covariates")), "covariates")$columns
  }
  columns[setdiff(names(columns), "(Intercept)")]
}

stage_balance <- function(fit, j, columns) {
  stage <- fit$stages[[j]]
  before <- at_stage(case_weights(fit), stage)
  # A stage with no covariate keeps one row, for its sizes.
  columns <- if (length(columns) == 0) stats::setNames(list(NA_real_ * before), NA) else columns
  treatment_balance(fit, j, columns, before, before * equation_weights(fit, j))
}

#' @export
treatment_balance.pats_arms <- function(fit, j, columns, before, after) {
  received <- stage_received(fit, j)
  do.call(rbind, lapply(seq_along(fit$stages[[j]]$levels[-1]), function(arm) {
    groups <- list(received == 0, received == arm)
    difference <- function(x, weights) {
      by_group <- function(summarise) vapply(groups, summarise, numeric(1))
      spread <- sqrt(mean(by_group(function(group) stats::cov.wt(cbind(x[group]), before[group])$cov[1])))
      diff(by_group(function(group) stats::weighted.mean(x[group], weights[group]))) / spread
    }
    balance_table(fit, j, columns, difference, list(before = before, after = after), groups, arm)
  }))
}

#' @export
treatment_balance.pats_dose <- function(fit, j, columns, before, after) {
  correlation <- function(x, weights) stats::cov.wt(cbind(x, stage_received(fit, j)), weights, cor = TRUE)$cor[1, 2]
  weights <- list(before = before, after = after)
  balance_table(fit, j, columns, correlation, weights, list(NA, rep(TRUE, length(before))), NA_real_)
}

# The rows that compare one `arm` with the reference. `measure(x, weights)` is zero for a balanced covariate, `weights`
# has those `before` and `after` balancing, and `groups` marks the patients of the reference and of the arm.
balance_table <- function(fit, j, columns, measure, weights, groups, arm) {
  each <- function(weights) {
    vapply(columns, function(x) if (anyNA(x)) NA else if (all(x == x[1])) 0 else round(measure(x, weights), 10), 0)
  }
  size <- vapply(groups, sum, numeric(1))
  effective <- vapply(groups, function(group) effective_size(weights$after[group]), numeric(1))
  table <- data.frame(
    stage = j, term = names(columns), smd_before = each(weights$before), smd_after = each(weights$after),
    n_reference = size[1], n_treated = size[2], ess_reference = effective[1], ess_treated = effective[2],
    row.names = NULL
  )
  named <- treatment_columns(fit, j, arm)
  replace(table, names(named), named)
}
