# The strength of measured confounders, to set a hidden one beside.

# A named list of the variables to leave out together.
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

benchmark_columns <- function(fit, j, benchmark, weights, lever, pairs, scale) {
  spreads <- function(without) {
    columns <- function(name) columns_without(fit, j, name, without)
    list(
      residuals = working_variance(fit, j, columns("treatment_free"), columns("blip"), weights$seen),
      # The squared weights' expectation is far steadier than their mean.
      weights = pair_squares(lever, pairs, weights$cohort / working_propensities(fit, j, columns, weights$cohort))
    )
  }
  long <- if (length(benchmark) > 0) spreads(character())
  results <- list()
  for (name in names(benchmark)) {
    short <- spreads(benchmark[[name]])
    cy <- rep(max(1 - long$residuals / short$residuals, 0), pairs$size)
    cd <- pmax(1 - short$weights / long$weights, 0)
    results[paste0(c("cy.", "cd.", "bias."), name)] <- list(cy, cd, largest_bias(scale, cy, cd))
  }
  results
}

# A model's design at the stage's patients, less every term that has one of some variables.
columns_without <- function(fit, j, name, variables) {
  terms <- fit$stages[[j]]$terms[[name]]
  labels <- attr(terms, "term.labels")
  kept <- labels[!vapply(labels, function(label) any(all.vars(str2lang(label)) %in% variables), logical(1))]
  formula <- stats::reformulate(c("1", kept), env = environment(terms))
  as_matrix(stage_design(fit, j, stats::terms(formula), name)$columns)
}

working_variance <- function(fit, j, free, blip, weights) {
  stage <- fit$stages[[j]]
  arms <- arm_indicators(fit, j)
  # Learners fit each arm apart.
  modifiers <- if (is.null(stage$terms$covariates)) blip else cbind(free, blip)
  design <- cbind(free, do.call(cbind, lapply(seq_len(ncol(arms)), function(arm) modifiers * arms[, arm])))
  outcome <- replace(at_stage(stage$pseudo_outcome, stage), weights == 0, 0)
  sum(qr.resid(qr(design * sqrt(weights)), outcome * sqrt(weights))^2)
}

# A column for each arm, from its logistic regression against the reference.
working_propensities <- function(fit, j, columns, weights) {
  known <- known_propensities(fit, j)
  if (!is.null(known)) {
    return(known)
  }
  design <- columns("treatment")
  arms <- arm_indicators(fit, j)
  log_odds <- cbind(0, as_matrix(lapply(seq_len(ncol(arms))[-1], function(arm) {
    own <- length(weights) * weights * (arms[, 1] + arms[, arm])
    coefficients <- stats::glm.fit(design, arms[, arm], own, family = stats::quasibinomial())$coefficients
    design %*% replace(coefficients, is.na(coefficients), 0)
  })))
  odds <- exp(log_odds - row_maxima(log_odds))
  odds / rowSums(odds)
}
