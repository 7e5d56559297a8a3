#' Covariate balance
#'
#' Compares the treated with the untreated on each column of a stage's
#' `treatment` and `treatment_free` designs, before and after the fit's balancing
#' weights. Both differences are divided by the same standard deviation: the
#' root of the two groups' mean variance before balancing. Case weights count
#' throughout; censoring weights do not.
#'
#' With three or more arms, each is compared with the reference. For a dose the two
#' `smd_` columns are the covariate's correlation with it, and `n_treated` and
#' `ess_treated` count everyone.
#'
#' For the IPTW estimators these are the tilted weights. They balance the other
#' covariates within each tailoring profile, and leave the tailoring variables to
#' the partial treatment model. For the augmented ones they are inverse probabilities.
#'
#' Overlap weights from a logistic model balance that model's own columns
#' exactly, so zeros there say nothing about whether the model is right. To test
#' it, put squares and interactions in `covariates`.
#'
#' @param fit A fit from [pats()] or one of its siblings.
#' @param stage `NULL` for every stage, or a whole number.
#' @param covariates `NULL`, or a one-sided formula to compare on instead.
#' @param data `NULL`, or the data frame that was fitted, if `covariates` needs a
#'   column that the fit's formulas do not use.
#' @param ... Must be empty.
#' @return A data frame: `stage`, `term`, the standardised mean differences
#'   `smd_before` and `smd_after`, and each group's size (`n_reference`,
#'   `n_treated`) and effective size after weighting (`ess_reference`,
#'   `ess_treated`), which is the squared sum of the weights over their sum of squares.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(2000, scenario = 2))
#' pats_balance(fit)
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
