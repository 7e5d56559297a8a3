# The value of policies, from the scores of a cross-fitted fit.
#
# A policy is evaluated backwards from the last stage, in several *versions* at once: one estimated without each fold,
# and a last one estimated from all the patients. Each version passes the score of the treatment that it recommends to
# the stage before. A patient's final score comes from the version that was estimated without them.

#' @export
policy_scores.pats_crossfit <- function(fit, fold, policies, treatments = FALSE) {
  force(fold)
  scores_of <- score_store(fit)
  answers <- lapply(policies, value_policy, fit = fit, fold = fold, scores_of = scores_of)
  each <- function(name) vapply(answers, `[[`, numeric(1), name, USE.NAMES = FALSE)
  columns <- function(name) as_matrix(unname(lapply(answers, `[[`, name)))
  list(
    scores = columns("scores"), outcome_weights = columns("outcome_weights"), unstable_value = each("unstable_value"),
    fragility = each("fragility"), folded = if (treatments) unname(lapply(answers, `[[`, "folded"))
  )
}

# One policy's entries in the result of policy_scores(). `scores_of` is from score_store().
value_policy <- function(policy, fit, fold, scores_of) {
  weights <- case_weights(fit) * ipc_weights(fit, 1)
  weights <- weights / sum(weights)
  if (identical(policy, "observed")) {
    stages <- seq_along(fit$stages)
    augment <- function(j, later) augmented_outcome(fit, j, later)
    outcome <- Reduce(augment, stages, outcome_values(fit), right = TRUE)
    return(list(scores = outcome, outcome_weights = weights, unstable_value = NA_real_, fragility = 0))
  }
  n <- row_count(fit)
  choose <- if (is.list(policy)) {
    versions <- if (is_folded(policy)) policy$folds else list(policy)
    function(j, scores) list(codes = as_matrix(lapply(versions, function(codes) rep_len(codes[[j]], n))), fragility = 0)
  } else {
    rule_fit <- if (is.numeric(policy)) with_candidate(fit, policy) else fit
    function(j, scores) estimate_versions(rule_fit, j, scores, fold)
  }
  followed <- follow_back(fit, choose, scores_of)
  rules <- followed$rules
  # As in the fit, the rules are estimated without the later stages' thresholds. A candidate's value is net of them.
  if (is.numeric(policy) && has_threshold(fit)) {
    followed <- follow_back(fit, function(j, scores) rules[[j]], scores_of, net_of_thresholds = TRUE)
  }
  last <- ncol(followed$outcomes)
  out_of_fold <- cbind(seq_len(n), pmin(fold, last))
  unstable <- any(vapply(rules, function(rule) any(rule$codes[out_of_fold] != rule$codes[, last]), logical(1)))
  for (j in seq_along(rules)) {
    followers <- share_given(rules[[j]]$codes[out_of_fold], received_codes(fit, j))
    weights <- weights * ifelse(fit$stages[[j]]$eligible %||% rep(TRUE, n), followers * inverse_propensities(fit, j), 1)
  }
  version <- function(k) lapply(rules, function(rule) rule$codes[, k])
  list(
    scores = followed$outcomes[out_of_fold], outcome_weights = weights,
    fragility = sum(vapply(rules, `[[`, numeric(1), "fragility")),
    unstable_value = if (unstable) stats::weighted.mean(followed$outcomes[, last], case_weights(fit)) else NA_real_,
    folded = if (!is.list(policy)) list(folds = lapply(seq_len(last), version))
  )
}

# The backward pass. `choose(j, scores)` gives a stage's rule, whose `codes` have a column for each version; `scores(k)`
# gives version k's scores. Returns the `rules`, and the `outcomes` with a column for each version.
follow_back <- function(fit, choose, scores_of, net_of_thresholds = FALSE) {
  outcomes <- list(outcome_values(fit))
  rules <- list()
  for (j in rev(seq_along(fit$stages))) {
    stage <- fit$stages[[j]]
    outcomes <- lapply(outcomes, augmented_outcome, fit = fit, j = j)
    scores <- version_scores(fit, j, outcomes, scores_of)
    rules[[j]] <- choose(j, scores)
    costs <- c(0, rep_len(net_of_thresholds * blip_bounds(fit, j), length(stage$levels) - 1))
    outcomes <- lapply(seq_len(ncol(rules[[j]]$codes)), function(k) {
      codes <- at_stage(rules[[j]]$codes[, k], stage)
      recommended_score <- rowSums(outer(codes, seq_along(costs) - 1, share_given) * sweep(scores(k), 2, costs))
      replace(outcomes[[min(k, length(outcomes))]], stage$eligible %||% TRUE, recommended_score)
    })
  }
  list(rules = rules, outcomes = as_matrix(outcomes))
}

# Returns a function that gives version k's scores. All the versions use the outcome means that were cross-fitted for
# the last version, and each has its own inverse probability weighted residuals.
version_scores <- function(fit, j, outcomes, scores_of) {
  stage <- fit$stages[[j]]
  last <- outcomes[[length(outcomes)]]
  shared <- scores_of(j, last)
  received <- cbind(seq_len(nrow(shared)), stage_received(fit, j) + 1)
  inverse <- inverse_propensities(fit, j)
  function(k) {
    correction <- at_stage((outcomes[[min(k, length(outcomes))]] - last) * inverse, stage)
    replace(shared, received, shared[received] + correction)
  }
}

# Returns a function that gives a stage's scores for an outcome. It caches them, starting with the fit's own, so that
# the learners are trained once for each outcome.
score_store <- function(fit) {
  cache <- lapply(fit$stages, function(stage) list(list(outcome = stage$pseudo_outcome, scores = stage$scores)))
  function(j, outcome) {
    found <- Find(function(entry) identical(entry$outcome, outcome), cache[[j]])
    if (is.null(found)) {
      found <- list(outcome = outcome, scores = crossfit_scores_again(fit, j, outcome))
      cache[[j]] <<- c(cache[[j]], list(found))
    }
    found$scores
  }
}

# The `codes` that a stage's rule recommends, as estimated without each fold and then from all the patients. `fragility`
# is the value that the last version would lose, by its own blips, if they moved towards a fold's by as much as their
# sampling error; it is averaged over the folds.
estimate_versions <- function(fit, j, scores, fold) {
  stage <- fit$stages[[j]]
  folds <- max(fold)
  weights <- cohort_weights(with_open_trees(fit), j) * (stage$eligible %||% TRUE)
  blips_without <- function(k) {
    differences <- pad(score_differences(scores(k)), stage$eligible)
    at_stage(as.matrix(learn_blips(fit, j, differences, weights * (fold != k))), stage)
  }
  everyone <- blips_without(folds + 1)
  blips <- tryCatch(lapply(seq_len(folds), blips_without), pats_error_inestimable = stop_fold_fails)
  net <- cbind(0, net_blips(fit, j, everyone))
  net_blip_of_choice <- function(blips) net[cbind(seq_len(nrow(net)), best_code(fit, j, blips) + 1)]
  best <- net_blip_of_choice(everyone)
  shares <- at_stage(case_weights(fit), stage) / sum(case_weights(fit))
  loss <- function(fold_blips) {
    sum(shares * abs(best - net_blip_of_choice(everyone + (fold_blips - everyone) * sqrt(folds - 1))))
  }
  list(
    codes = pad(as_matrix(lapply(c(blips, list(everyone)), best_code, fit = fit, j = j)), stage$eligible),
    fragility = mean(vapply(blips, loss, numeric(1)))
  )
}
