#' Estimate a strategy with learnt models
#'
#' The augmented estimator, with the propensity and each arm's mean outcome learnt on
#' the other folds, so that no formula has to be right. Each patient's score is the
#' difference of the learnt means plus their weighted residual, and the partial blip is
#' the regression of the scores on `tailor`. With several stages, each passes back the
#' augmented outcome under its rule.
#'
#' The variance is that regression's sandwich, with the learnt values held fixed. It is
#' right if both learners come close to the truth, and can be too small if one does not.
#' With effectively under 100 clusters, each one's influence is how far the regression moves
#' without it, and intervals take t quantiles on Satterthwaite's degrees of freedom.
#' With arms, the learner compares each with the reference, as a multinomial model does.
#'
#' The fit keeps its scores, folds and learners, and not their models. [pats_value()],
#' [pats_select()], the means and ratios of [pats_effects()] and the picture of thresholds
#' read those scores. A bootstrap, the jackknife and [pats_check_blip()] refit, and say why they cannot.
#'
#' A rule's value is the mean of each patient's score at the treatment that the other folds'
#' rule gives. The folds are the fit's own (its first split), unless the value is given
#' `folds`, `seed` or `stratify`. At one stage nothing is learnt again. With several, the earlier
#' stages' mean outcomes are learnt again for each strategy that treats differently later.
#' Each of a curve's `times` learns them again too. [pats_select()] chooses among the variables of `tailor`.
#'
#' @inheritParams pats
#' @param outcome The final outcome, as in [pats()].
#' @param treatment A formula `A ~ predictors`, or a list with one for each stage.
#'   The treatment has two values or arms.
#' @param covariates A one-sided formula, or a list of them: the outcome's predictors.
#'   Any tailoring term that they lack is added.
#' @param learner A [learner()], or a list of two named `treatment` and `outcome`.
#' @param folds A whole number, at least 2. Folds keep clusters whole.
#' @param repeats A whole number: the random splits, whose scores are averaged.
#' @param bound A number from 0 to below 0.5. No learnt propensity is taken to be
#'   lower, and a warning counts those that were.
#' @param seed `NULL`, to let [set.seed()] govern the folds and the learners, or a
#'   whole number. `parallel` changes no result.
#' @param parallel A string: `"none"`, or `"future"` to learn the folds on the workers
#'   of [future::plan()].
#' @param progress A logical: show a progress bar?
#' @param adjust A logical: correct the variance for few effective clusters?
#' @param censoring `NULL`, [censoring_augmented()] or [dropout_augmented()]. The augmented outcome is
#'   then the one that is learnt, and its regressions use `covariates`.
#' @return An object of class `pats`.
#' @examplesIf requireNamespace("mgcv", quietly = TRUE)
#' set.seed(1)
#' d <- data.frame(X = rbinom(600, 1, 0.5), Z = runif(600, -2, 2))
#' d$A <- rbinom(600, 1, plogis(d$Z^2 / 2 - 1))
#' d$Y <- with(d, Z^2 + A * (X + Z^2 - 1) + rnorm(600))
#' summary(pats_crossfit(Y, A ~ X + Z, ~ X + Z, ~X, d))
#' @export
pats_crossfit <- function(outcome, treatment, covariates, tailor, data = NULL, learner = learner_gam(), folds = 5, ...,
                          repeats = 1, bound = 0.01, weights = NULL, cluster = NULL, eligible = NULL,
                          propensity = NULL, maximize = TRUE, threshold = 0, subset = NULL,
                          na.action = getOption("na.action", "na.omit"), # nolint: object_name_linter.
                          seed = NULL, parallel = c("none", "future"), progress = interactive(), adjust = TRUE,
                          censoring = NULL, visits = NULL) {
  check_crossfit_dots(...)
  frame <- environment()
  call <- match.call()
  force_arguments(frame, names(call))
  check_given(c("outcome", "treatment", "covariates", "tailor"), frame, "pats_crossfit")
  settings <- list(
    learners = read_learners(learner), repeats = check_whole(repeats, "repeats", 1), bound = check_bound(bound),
    execution = read_execution(NULL, check_choice(parallel, "parallel", c("none", "future"), "threads"), progress),
    adjust = check_flag(adjust, "adjust")
  )
  options <- list(
    reduction = "aipw", solver = "learnt", maximize = check_flag(maximize, "maximize"), threshold = threshold,
    censoring = check_learnt_censoring(censoring)
  )
  study <- read_study(frame, options, mget(c("treatment", "covariates", "tailor"), frame))
  fit <- with_sparse_advice(study, unlearnt_fit(study, options))
  folds <- check_whole(folds, "folds", 2, unit_count(fit))
  fit <- with_sparse_advice(study, learn_stages(fit, folds, read_seed(seed), settings))
  call[[1]] <- quote(pats_crossfit)
  fit <- remember_call(fit, call, frame, study)
  report_censoring(fit, study)
  lapply(seq_along(fit$stages), report_thin_profiles, fit = fit)
  report_variance(fit)
  report_carry_over(fit)
  fit
}

check_crossfit_dots <- function(...) {
  beyond <- intersect(...names(), setdiff(names(formals(pats)), "..."))
  if (length(beyond) > 0) {
    stop_pats(
      "argument", paste0("`pats_crossfit()` does not work with ", show_names(beyond), "."), "Use `pats_aipw_dwols()`."
    )
  }
  check_no_dots(..., .known = names(formals(pats_crossfit)))
}

check_learnt_censoring <- function(censoring) {
  if (!is.null(check_censoring(censoring, "learnt")) && !is_augmented(censoring)) {
    stop_pats(
      "argument", "`pats_crossfit()` needs an outcome for every patient, which weights do not give.",
      "Use `censoring_augmented()` or `dropout_augmented()`, with the same arguments."
    )
  }
  as_follow_up(censoring)
}

check_bound <- function(bound) {
  if (!is_number(bound) || bound < 0 || bound >= 0.5) {
    stop_argument("bound", "one number from 0 to below 0.5", bound)
  }
  bound
}

# A fit with its designs, and no estimate yet.
unlearnt_fit <- function(study, options) {
  if (!is.null(study$event) && is.null(options$censoring)) {
    stop_pats("argument", "`pats_crossfit()` needs a horizon for a survival time.", horizon_advice(study))
  }
  outcome <- follow_up_outcome(study, options$censoring)
  study$known <- outcome$known
  for (j in seq_along(study$stages)) {
    terms <- study$stages[[j]]$terms
    study$stages[[j]]$terms[c("treatment_free", "blip")] <- terms[c("covariates", "tailor")]
  }
  built <- build_stages(study, options)
  input <- list(
    outcome = as.double(outcome$value), weights = study$weights, cluster = cluster_numbers(study),
    counted = if (!is.null(study[["held"]])) study$held + 0,
    stages = lapply(built, `[[`, "input"), solver = "learnt", balance = "iptw", pseudo_outcome = "consistent",
    censoring = censoring_input(study, options$censoring, outcome, built)
  )
  fit <- list(
    format_version = format_version, method = "crossfit", stages = lapply(built, `[[`, "stage"), options = options,
    outcome_columns = study$outcome_columns, columns = study$columns, rows = study$rows, data_rows = study$data_rows,
    na.action = study$omitted, padding = study$padding, input = input
  )
  fit$visits <- fitted_visits(study)
  if (!is.null(options$censoring)) {
    estimate <- if (length(input$censoring$spells) > 0) core_augmented_outcome(input, length(built))
    fit$censoring <- fitted_censoring(options$censoring, input$censoring, study, estimate)
  }
  structure(with_outcome_words(fit, outcome), class = "pats")
}

learn_stages <- function(fit, folds, seed, settings) {
  stages <- seq_along(fit$stages)
  stream <- private_stream(seed)
  new_seed <- function() stream(sample.int(.Machine$integer.max, 1))
  check_crossfit_size(fit, folds, settings$repeats)
  splits <- lapply(seq_len(settings$repeats), function(i) draw_folds(fit, folds, new_seed()))
  report <- progress_reporter(settings$execution$progress, "Folds", length(stages) * length(splits) * folds)
  done <- 0
  tick <- function() report(done <<- done + 1)
  outcome <- fit$input$outcome
  regressions <- list()
  for (j in rev(stages)) {
    stage <- fit$stages[[j]]
    outcome <- augmented_outcome(fit$input, j, outcome)
    learnt <- learn_stage(fit, j, at_stage(outcome, stage), lapply(splits, at_stage, stage), new_seed, settings, tick)
    differences <- pad(score_differences(learnt$scores), stage$eligible)
    fit <- settle_rule(fit, j, differences)
    stage <- fit$stages[[j]]
    solved <- regressions[[j]] <- regress_scores(fit, j, differences)
    stage[c("coefficients", "blip", "pseudo_outcome")] <- list(solved$coefficients, solved$blip, outcome)
    stage[c("propensity", "fitted")] <- lapply(learnt[c("propensity", "fitted")], pad, stage$eligible)
    stage[c("bounded", "scores")] <- learnt[c("bounded", "scores")]
    fit$stages[[j]] <- stage
    best <- rule_codes(fit, j)
    outcome[stage$eligible %||% TRUE] <- learnt$scores[cbind(seq_along(best), best + 1)]
  }
  fit$coefficients <- unlist(lapply(fit$stages, `[[`, "coefficients"))
  fit$variance <- learnt_variance(fit, regressions, settings$adjust)
  fit$sandwich <- fit$variance$covariance
  names <- unique(vapply(settings$learners, `[[`, character(1), "name"))
  times <- if (settings$repeats > 1) paste0(", ", settings$repeats, " times")
  fit$learnt <- c(
    list(description = paste0(listing(names), " on ", folds, " folds", times), splits = lapply(splits, as.integer)),
    list(seed = seed, learners = seal_learners(settings$learners)), settings[c("adjust", "execution")]
  )
  fit
}

learnt_variance <- function(fit, regressions, adjust) {
  joined <- function(part) do.call(cbind, lapply(regressions, part))
  cluster <- fit$input$cluster
  df <- if (adjust && !is.null(cluster)) cluster_df(joined(function(x) x$leverage), cluster) else Inf
  few <- df < ample_cluster_df
  influence <- if (few) {
    joined(function(x) deletion_influence(x$root * x$design, x$root * x$residuals, cluster))
  } else {
    own <- function(x) do.call(cbind, lapply(seq_len(ncol(x$residuals)), function(k) x$leverage * x$residuals[, k]))
    rowsum(joined(own), cluster %||% seq_len(row_count(fit)))
  }
  names <- names(unlist(lapply(regressions, `[[`, "coefficients")))
  covariance <- structure(crossprod(influence), dimnames = list(names, names))
  list(type = "sandwich", covariance = covariance, df = if (few) df else Inf)
}

# `scores` has the augmented outcome of a stage's patients under each arm.
score_differences <- function(scores) {
  scores[, -1, drop = FALSE] - scores[, 1]
}

regress_scores <- function(fit, j, differences) {
  input <- fit$input$stages[[j]]
  design <- as_matrix(input$tailor)
  weights <- cohort_weights(fit, j)
  decomposition <- tailor_qr(fit, j, design, weights)
  coefficients <- qr.coef(decomposition, differences * sqrt(weights))
  blip <- design %*% coefficients
  leverage <- (design * weights) %*% chol2inv(qr.R(decomposition))
  list(
    coefficients = stats::setNames(c(coefficients), blip_names(part_designs(input), input$labels)),
    blip = if (ncol(blip) == 1) drop(blip) else unname(blip),
    design = design, root = sqrt(weights), leverage = leverage, residuals = differences - blip
  )
}
