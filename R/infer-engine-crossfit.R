# Inference for a fit whose models come from learners, trained on the other folds. The generics are in object-engine.R.

# Works back from the last stage: cross-fits the scores, regresses them on `tailor`, and takes the score of the
# recommended treatment as the earlier stage's outcome. The variance is always the sandwich of those regressions.
#' @export
solve_fit.pats_crossfit <- function(fit, variance) {
  stages <- seq_along(fit$stages)
  if (length(fitted_intervals(fit)) > 0) {
    fit <- with_censoring_estimates(fit, core_augmented_outcome(fit, length(stages)))
  }
  folds <- check_whole(fit$engine$folds, "folds", 2, unit_count(fit))
  fit$engine$seed <- read_seed(fit$engine$seed)
  new_seed <- seed_source(fit$engine$seed)
  check_crossfit_size(fit, folds, fit$engine$repeats)
  fit$engine$splits <- lapply(seq_len(fit$engine$repeats), function(i) as.integer(draw_folds(fit, folds, new_seed())))
  report <- progress_reporter(fit$engine$execution$progress, "Folds", length(stages) * fit$engine$repeats * folds)
  done <- 0
  tick <- function() report(done <<- done + 1)
  outcome <- outcome_values(fit)
  regressions <- list()
  for (j in rev(stages)) {
    outcome <- augmented_outcome(fit, j, outcome)
    crossfitted <- crossfit_stage(fit, j, outcome, new_seed, tick)
    differences <- pad(score_differences(crossfitted$scores), fit$stages[[j]]$eligible)
    fit <- settle_rule(fit, j, differences)
    stage <- fit$stages[[j]]
    solved <- regressions[[j]] <- regress_scores(fit, j, differences)
    stage[c("coefficients", "blip", "pseudo_outcome")] <- list(solved$coefficients, solved$blip, outcome)
    stage[c("propensity", "fitted")] <- lapply(crossfitted[c("propensity", "fitted")], pad, stage$eligible)
    stage[c("bounded", "scores")] <- crossfitted[c("bounded", "scores")]
    fit$stages[[j]] <- stage
    best <- rule_codes(fit, j)
    outcome[stage$eligible %||% TRUE] <- crossfitted$scores[cbind(seq_along(best), best + 1)]
  }
  fit$coefficients <- unlist(lapply(fit$stages, `[[`, "coefficients"))
  fit$variance <- crossfit_variance(fit, regressions, fit$engine$adjust)
  fit$sandwich <- fit$variance$covariance
  names <- unique(vapply(fit$engine$learners, `[[`, character(1), "name"))
  times <- if (fit$engine$repeats > 1) paste0(", ", fit$engine$repeats, " times")
  fit$engine$description <- paste0(listing(names), " on ", folds, " folds", times)
  fit$engine$learners <- seal_learners(fit$engine$learners)
  fit
}

crossfit_variance <- function(fit, regressions, adjust) {
  joined <- function(part) do.call(cbind, lapply(regressions, part))
  cluster <- cluster_index(fit)
  df <- if (adjust && !is.null(cluster)) cluster_df(joined(function(x) x$leverage), cluster) else Inf
  few_clusters <- df < ample_cluster_df
  influence <- if (few_clusters) {
    joined(function(x) deletion_influence(x$root * x$design, x$root * x$residuals, cluster))
  } else {
    contributions <- function(x) {
      do.call(cbind, lapply(seq_len(ncol(x$residuals)), function(k) x$leverage * x$residuals[, k]))
    }
    rowsum(joined(contributions), cluster %||% seq_len(row_count(fit)))
  }
  names <- names(unlist(lapply(regressions, `[[`, "coefficients")))
  covariance <- structure(crossprod(influence), dimnames = list(names, names))
  list(type = "sandwich", covariance = covariance, df = if (few_clusters) df else Inf)
}

# The weighted regression of the score `differences` on `tailor`, with the pieces that crossfit_variance() needs.
regress_scores <- function(fit, j, differences) {
  design <- as_matrix(rule_columns(fit, j))
  weights <- cohort_weights(fit, j)
  decomposition <- tailor_qr(fit, j, design, weights)
  coefficients <- qr.coef(decomposition, differences * sqrt(weights))
  blip <- design %*% coefficients
  leverage <- (design * weights) %*% chol2inv(qr.R(decomposition))
  list(
    coefficients = stats::setNames(c(coefficients), blip_names(blip_designs(fit, j), part_labels(fit, j))),
    blip = if (ncol(blip) == 1) drop(blip) else unname(blip),
    design = design, root = sqrt(weights), leverage = leverage, residuals = differences - blip
  )
}

#' @export
fitted_outcome.pats_crossfit <- function(fit, j) {
  at_stage(fit$stages[[j]]$fitted, fit$stages[[j]])
}

#' @export
outcome_formula.pats_crossfit <- function(fit, stage, side) {
  bquote(.(str2lang(stage$label)) * (.(side("covariates"))))
}

#' @export
stage_scores.pats_crossfit <- function(fit, j) {
  score_differences(fit$stages[[j]]$scores)
}

#' @export
search_trees.pats_crossfit <- function(fit) {
  search_own_scores(fit)
}

#' @export
estimated_policies.pats_crossfit <- function(fit) {
  c("partial rule" = "estimated")
}

#' @export
rules_as_fits.pats_crossfit <- function(fit) {
  list(fit)
}

#' @export
blips_from.pats_crossfit <- function(fit, included) {
  stage <- fit$stages[[1]]
  weights <- cohort_weights(with_open_trees(fit), 1) * (stage$eligible %||% TRUE) * included
  list(at_stage(c(learn_blips(fit, 1, pad(stage_scores(fit, 1), stage$eligible), weights)), stage))
}

# Unless the user asks for others, the folds are those of the fit's first split.
#' @export
value_folds.pats_crossfit <- function(fit, folds, seed, stratify = NULL) {
  first_split <- fit$engine$splits[[1]]
  if (is.null(folds %||% seed %||% stratify)) {
    as.double(first_split)
  } else {
    draw_folds(fit, folds %||% max(first_split), seed, stratify)
  }
}

# The reference's score is regressed on `tailor` as the differences are.
#' @export
mean_model.pats_crossfit <- function(fit, j, type) {
  stage <- fit$stages[[j]]
  fit <- with_reference_part(fit, j)
  solved <- regress_scores(fit, j, pad(cbind(score_differences(stage$scores), stage$scores[, 1]), stage$eligible))
  spread <- if (!is.null(type)) {
    if (interval_type(fit, type) == "jackknife") {
      check_use(fit, "jackknife")
    }
    variance <- crossfit_variance(fit, list(solved), fit$engine$adjust)
    list(type = "wald", df = min(variance$df, interval_df(fit, type)), variance = variance$covariance)
  }
  list(fit = with_linear_parts(fit, j, solved$coefficients), spread = spread)
}

# Limits the time and the memory. For each patient, every split stores the fold and about four numbers for each arm.
check_crossfit_size <- function(fit, folds, repeats) {
  remedy <- "Use fewer `repeats` or `folds`. Ten splits remove nine tenths of the variance that splitting adds."
  total <- as.numeric(repeats) * folds
  if (total > max_crossfit_folds) {
    stop_pats(
      "argument",
      paste0(
        "`repeats` times `folds` is ", show_count(total), ", and the limit is ", show_count(max_crossfit_folds),
        ", because every learner is trained for each fold of each split."
      ),
      remedy
    )
  }
  arms <- max(lengths(lapply(fit$stages, `[[`, "levels")))
  bytes <- as.numeric(repeats) * row_count(fit) * (8 * (2 + 4 * arms) + 4 * folds)
  check_memory(bytes, paste("Cross-fitting with", show_count(repeats, "split")), remedy)
}

max_crossfit_folds <- 1e5
