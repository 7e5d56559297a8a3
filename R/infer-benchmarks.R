# Benchmarks for pats_sensitivity(): the strength of measured confounders, for comparison with an unmeasured one.

# A named list with an element for each benchmark: the variables that are left out together.
read_benchmarks <- function(benchmark, fit, j) {
  if (is.null(benchmark)) {
    return(list())
  }
  usable <- function(x) is.character(x) && length(x) > 0 && !anyNA(x)
  if (!(is.character(benchmark) || is.list(benchmark)) || !all(vapply(benchmark, usable, logical(1)))) {
    stop_argument("benchmark", "the names of measured confounders, or a list of them", benchmark)
  }
  terms <- Filter(Negate(is.null), fit$stages[[j]]$terms[c("treatment", "treatment_free", "blip")])
  measured <- intersect(unlist(lapply(terms, term_symbols)), names(fit$columns))
  unknown <- setdiff(unlist(benchmark), measured)
  if (length(unknown) > 0) {
    stop_pats(
      "argument", locate(at(j, "benchmark"), "the stage's models do not have ", show_names(unknown), "."),
      if (length(measured) > 0) paste0("Choose among ", listing(backticked(measured), most = Inf), ".")
    )
  }
  labels <- rlang::names2(benchmark)
  labels[labels == ""] <- vapply(benchmark, paste, character(1), collapse = "+")[labels == ""]
  stats::setNames(as.list(benchmark), make.unique(labels))
}

# Returns a function of some pairs and their leverage, which gives each benchmark's partial R-squared values `cy` and
# `cd`. They compare the `long` working models, which have every variable, with the `short` ones that omit it.
benchmark_strengths <- function(fit, j, benchmark, weights) {
  models <- function(without) {
    columns <- function(name) columns_without(fit, j, name, without)
    list(
      residuals = working_variance(fit, j, columns("treatment_free"), columns("blip"), weights$observed),
      # The expectation of the squared inverse probability weights varies far less than their sample mean does.
      squares = weights$cohort / working_propensities(fit, j, columns, weights$cohort)
    )
  }
  long <- if (length(benchmark) > 0) models(character())
  shorts <- lapply(benchmark, models)
  function(leverage, pairs) {
    lapply(shorts, function(short) {
      list(
        cy = rep(max(1 - long$residuals / short$residuals, 0), pairs$size),
        cd = pmax(1 - pair_squares(leverage, pairs, short$squares) / pair_squares(leverage, pairs, long$squares), 0)
      )
    })
  }
}

# The table's columns for the benchmarks' `strengths`: `cy`, `cd` and the bound on the `bias`.
benchmark_columns <- function(strengths, scale) {
  results <- list()
  for (name in names(strengths)) {
    own <- strengths[[name]]
    results[paste0(c("cy.", "cd.", "bias."), name)] <- c(own, list(largest_bias(scale, own$cy, own$cd)))
  }
  results
}

# The design of the model `name` for the stage's patients, without the terms that involve any of the `variables`.
columns_without <- function(fit, j, name, variables) {
  terms <- fit$stages[[j]]$terms[[name]]
  labels <- attr(terms, "term.labels")
  kept <- labels[!vapply(labels, function(label) any(all.vars(str2lang(label)) %in% variables), logical(1))]
  formula <- stats::reformulate(c("1", kept), env = environment(terms))
  as_matrix(stage_design(fit, j, stats::terms(formula), name)$columns)
}

# The residual variance of a least squares working model, with the treatment-free design `free` and the design `blip`.
working_variance <- function(fit, j, free, blip, weights) {
  stage <- fit$stages[[j]]
  arms <- arm_indicators(fit, j)
  # A cross-fitted fit has a separate outcome model for each arm, so every covariate can modify the effect.
  modifiers <- if (is.null(stage$terms$covariates)) blip else cbind(free, blip)
  design <- cbind(free, do.call(cbind, lapply(seq_len(ncol(arms)), function(arm) modifiers * arms[, arm])))
  outcome <- replace(at_stage(stage$pseudo_outcome, stage), weights == 0, 0)
  sum(qr.resid(qr(design * sqrt(weights)), outcome * sqrt(weights))^2)
}

# Propensity scores with a column for each arm: the known ones, or else those from a logistic regression of each arm
# against the reference. `columns(name)` gives a model's design.
working_propensities <- function(fit, j, columns, weights) {
  known <- known_propensities(fit, j)
  if (!is.null(known)) {
    return(known)
  }
  design <- columns("treatment")
  arms <- arm_indicators(fit, j)
  log_odds <- cbind(0, as_matrix(lapply(seq_len(ncol(arms))[-1], function(arm) {
    pair_weights <- length(weights) * weights * (arms[, 1] + arms[, arm])
    coefficients <- stats::glm.fit(design, arms[, arm], pair_weights, family = stats::quasibinomial())$coefficients
    design %*% replace(coefficients, is.na(coefficients), 0)
  })))
  odds <- exp(log_odds - row_maxima(log_odds))
  odds / rowSums(odds)
}
