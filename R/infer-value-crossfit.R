# The value of policies, from the scores of a cross-fitted fit.
#
# A policy is followed back from the last stage in several versions at once: as learnt without each fold,
# and last as learnt from everyone. Each passes back its score at the treatment that it gives, and a
# patient's value comes from the version that was learnt without them.

#' @export
policy_scores.pats_crossfit <- function(fit, fold, policies, treatments = FALSE) {
  force(fold)
  scores_of <- score_store(fit)
  answers <- lapply(policies, value_policy, fit = fit, fold = fold, scores_of = scores_of)
  each <- function(name) vapply(answers, `[[`, numeric(1), name, USE.NAMES = FALSE)
  list(
    scores = as_matrix(unname(lapply(answers, `[[`, "scores"))), unstable_value = each("unstable_value"),
    fragility = each("fragility"), folded = if (treatments) unname(lapply(answers, `[[`, "folded"))
  )
}

value_policy <- function(policy, fit, fold, scores_of) {
  if (identical(policy, "observed")) {
    stages <- seq_along(fit$stages)
    augment <- function(j, later) augmented_outcome(fit, j, later)
    outcome <- Reduce(augment, stages, outcome_values(fit), right = TRUE)
    return(list(scores = outcome, unstable_value = NA_real_, fragility = 0))
  }
  n <- row_count(fit)
  choose <- if (is.list(policy)) {
    versions <- if (is_folded(policy)) policy$folds else list(policy)
    function(j, scores) list(codes = as_matrix(lapply(versions, function(own) rep_len(own[[j]], n))), fragility = 0)
  } else {
    ruled <- if (is.numeric(policy)) with_candidate(fit, policy) else fit
    function(j, scores) learn_versions(ruled, j, scores, fold)
  }
  followed <- follow_back(fit, choose, scores_of)
  rules <- followed$rules
  # As in the fit, a rule is learnt without the costs of later stages.
  if (is.numeric(policy) && has_threshold(fit)) {
    followed <- follow_back(fit, function(j, scores) rules[[j]], scores_of, charged = TRUE)
  }
  last <- ncol(followed$outcomes)
  own <- cbind(seq_len(n), pmin(fold, last))
  unstable <- any(vapply(rules, function(rule) any(rule$codes[own] != rule$codes[, last]), logical(1)))
  version <- function(k) lapply(rules, function(rule) rule$codes[, k])
  list(
    scores = followed$outcomes[own], fragility = sum(vapply(rules, `[[`, numeric(1), "fragility")),
    unstable_value = if (unstable) stats::weighted.mean(followed$outcomes[, last], case_weights(fit)) else NA_real_,
    folded = if (!is.list(policy)) list(folds = lapply(seq_len(last), version))
  )
}

# `choose(j, scores)` gives a stage's rule, whose `codes` have a column for each version. `scores(k)` are those of
# version k. Returns the `rules`, and each version's `outcomes`, which if `charged` are net of the thresholds.
follow_back <- function(fit, choose, scores_of, charged = FALSE) {
  outcomes <- list(outcome_values(fit))
  rules <- list()
  for (j in rev(seq_along(fit$stages))) {
    stage <- fit$stages[[j]]
    outcomes <- lapply(outcomes, augmented_outcome, fit = fit, j = j)
    scores <- version_scores(fit, j, outcomes, scores_of)
    rules[[j]] <- choose(j, scores)
    costs <- c(0, rep_len(charged * blip_bounds(fit, j), length(stage$levels) - 1))
    outcomes <- lapply(seq_len(ncol(rules[[j]]$codes)), function(k) {
      arm <- at_stage(rules[[j]]$codes[, k], stage) + 1
      given <- scores(k)[cbind(seq_along(arm), arm)] - costs[arm]
      replace(outcomes[[min(k, length(outcomes))]], stage$eligible %||% TRUE, given)
    })
  }
  list(rules = rules, outcomes = as_matrix(outcomes))
}

# The versions share the means that were learnt for the last, and each has its own weighted residuals.
version_scores <- function(fit, j, outcomes, scores_of) {
  stage <- fit$stages[[j]]
  last <- outcomes[[length(outcomes)]]
  shared <- scores_of(j, last)
  own <- cbind(seq_len(nrow(shared)), stage_received(fit, j) + 1)
  inverse <- inverse_propensities(fit, j)
  function(k) {
    replace(shared, own, shared[own] + at_stage((outcomes[[min(k, length(outcomes))]] - last) * inverse, stage))
  }
}

# A function that gives a stage's scores for an outcome. It starts with the fit's own, and learns any other once.
score_store <- function(fit) {
  known <- lapply(fit$stages, function(stage) list(list(outcome = stage$pseudo_outcome, scores = stage$scores)))
  function(j, outcome) {
    found <- Find(function(entry) identical(entry$outcome, outcome), known[[j]])
    if (is.null(found)) {
      found <- list(outcome = outcome, scores = relearn_scores(fit, j, outcome))
      known[[j]] <<- c(known[[j]], list(found))
    }
    found$scores
  }
}

# A stage's rule as learnt without each fold, and from everyone. Its `fragility` is what the last would lose, by
# its own blips, if they moved towards a fold's by as much as their sampling error.
learn_versions <- function(fit, j, scores, fold) {
  stage <- fit$stages[[j]]
  folds <- max(fold)
  weights <- cohort_weights(fit, j) * (stage$eligible %||% TRUE)
  learn <- function(k) {
    differences <- pad(score_differences(scores(k)), stage$eligible)
    at_stage(as.matrix(learn_blips(fit, j, differences, weights * (fold != k))), stage)
  }
  everyone <- learn(folds + 1)
  blips <- tryCatch(lapply(seq_len(folds), learn), pats_error_inestimable = stop_fold_fails)
  net <- cbind(0, net_blips(fit, j, everyone))
  earned <- function(blips) net[cbind(seq_len(nrow(net)), best_code(fit, j, blips) + 1)]
  best <- earned(everyone)
  shares <- at_stage(case_weights(fit), stage) / sum(case_weights(fit))
  loss <- function(own) sum(shares * abs(best - earned(everyone + (own - everyone) * sqrt(folds - 1))))
  list(
    codes = pad(as_matrix(lapply(c(blips, list(everyone)), best_code, fit = fit, j = j)), stage$eligible),
    fragility = mean(vapply(blips, loss, numeric(1)))
  )
}
