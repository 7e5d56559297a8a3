# Whom a rule treats when only a share of the patients can be treated, and each patient's score under that rule.
#
# The patients whom the rule would treat are ranked by their blips, and treated from the top until the budget is spent.
# Those who tie at the cut-off are treated with the probability that spends the rest of it.

# A ranking of the patients who have the decision. `blips` are theirs, `wanted` says whom the rule would treat with no
# budget, and `weights` say how much of a budget each takes. It has each patient's `rank`, which is infinite for those
# not wanted, and for each rank its `blip` and the `share` of the weight that ranks at least so high.
new_ranking <- function(fit, blips, weights, wanted = best_code(fit, 1, blips) == 1) {
  wanted <- which(wanted)
  sorted <- wanted[order(goal_sign(fit) * blips[wanted], decreasing = TRUE)]
  starts <- c(TRUE, abs(diff(blips[sorted])) > tie_tolerance(fit))[seq_along(sorted)]
  ends <- c(starts[-1], TRUE)[seq_along(sorted)]
  list(
    rank = replace(rep(Inf, length(blips)), sorted, cumsum(starts)), blip = blips[sorted][starts],
    share = cumsum(weights[sorted])[ends] / sum(weights)
  )
}

# Spends a `budget` on a ranking. The result has each patient's probability of being `treated`, and the `share` treated.
# If the budget binds, it also has the `cut_off` blip, and the `fraction` of those at it who are treated.
allocate <- function(ranking, budget) {
  # A held-out patient takes none of the budget, and may outrank all the others. A budget of zero still treats no one.
  last <- if (budget == 0) 1 else 1 + findInterval(budget + 1e-12, ranking$share)
  if (last > length(ranking$share)) {
    return(list(treated = as.double(is.finite(ranking$rank)), share = min(max(0, ranking$share), budget)))
  }
  before <- c(0, ranking$share)[last]
  fraction <- if (budget - before > 1e-12) (budget - before) / (ranking$share[last] - before) else 0
  treated <- (ranking$rank < last) + fraction * (ranking$rank == last)
  list(treated = treated, share = budget, cut_off = ranking$blip[last], fraction = fraction)
}

budget_weights <- function(fit) {
  at_stage(case_weights(fit), fit$stages[[1]])
}

# For each of the rules of `rule_fit`, the ranking of `fit`'s patients, who may be another cohort, and their `blips`.
fitted_rankings <- function(rule_fit, fit) {
  patients <- as_frame(stage_data(fit, 1), length(stage_received(fit, 1)))
  lapply(rules_as_fits(rule_fit), function(rule) {
    profiles <- read_newdata(rule, 1, patients)
    blips <- blips_at(rule, 1, profiles, nrow(patients))
    wanted <- rule_codes(rule, 1, profiles, nrow(patients), blips) == 1
    c(new_ranking(fit, c(blips), budget_weights(fit), wanted), list(blips = c(blips), wanted = wanted))
  })
}

# For each estimated rule, its `versions`: the rankings without each fold in turn, and last from all the patients. The
# others' blips set a fold's cut-off too. `blips` are the last version's, and the `perturbed` rankings move those
# towards a fold's by as much as their sampling error.
crossfitted_rankings <- function(fit, fold) {
  folds <- max(fold)
  by_fold <- tryCatch(
    lapply(seq_len(folds + 1), function(k) blips_from(fit, fold != k)), pats_error_inestimable = stop_fold_fails
  )
  weights <- budget_weights(fit)
  fold <- at_stage(fold, fit$stages[[1]])
  lapply(seq_along(by_fold[[1]]), function(rule) {
    blips <- lapply(by_fold, `[[`, rule)
    everyone <- blips[[folds + 1]]
    perturb <- function(own) new_ranking(fit, everyone + (own - everyone) * sqrt(folds - 1), weights)
    list(
      versions = Map(function(own, k) new_ranking(fit, own, weights * (fold != k)), blips, seq_along(blips)),
      blips = everyone, perturbed = lapply(blips[seq_len(folds)], perturb)
    )
  })
}

# As crossfitted_rankings(), for rules that other data gave: those of fitted_rankings(). Only the cut-off is estimated.
external_rankings <- function(fitted, fit, fold) {
  others <- lapply(seq_len(max(fold) + 1), function(k) budget_weights(fit) * at_stage(fold != k, fit$stages[[1]]))
  lapply(fitted, function(rule) {
    versions <- lapply(others, new_ranking, fit = fit, blips = rule$blips, wanted = rule$wanted)
    list(versions = versions, blips = rule$blips)
  })
}

# As policy_scores(), for the rules that have these `rankings` under a `budget`, and then some `fixed` policies.
budget_scores <- function(fit, fold, rankings, budget, fixed) {
  rules <- lapply(rankings, budget_rule, fit = fit, fold = fold, budget = budget)
  policies <- lapply(rules, `[[`, "policy")
  scored <- policy_scores(fit, fold, c(policies, fixed))
  for (k in seq_along(rules)) {
    scored$scores[, k] <- scored$scores[, k] + rules[[k]]$correction
    scored$fragility[k] <- rules[[k]]$fragility
  }
  scored$folded <- c(policies, vector("list", length(fixed)))
  scored
}

# One rule under a budget: its `policy`, its `fragility` as in core_value_scores(), and the `correction` to its scores.
budget_rule <- function(rankings, fit, fold, budget) {
  eligible <- fit$stages[[1]]$eligible
  versions <- lapply(rankings$versions, allocate, budget)
  fold <- at_stage(fold, fit$stages[[1]])
  # The cut-off is estimated too. A patient who is treated takes the place of one at the cut-off, whose effect is lost.
  correction <- numeric(length(fold))
  for (k in unique(fold)) {
    correction[fold == k] <- (versions[[k]]$cut_off %||% 0) * (budget - versions[[k]]$treated[fold == k])
  }
  net <- budget_weights(fit) * c(net_blips(fit, 1, rankings$blips)) / sum(case_weights(fit))
  loss <- function(ranking) abs(sum(net * (versions[[length(versions)]]$treated - allocate(ranking, budget)$treated)))
  treatments <- lapply(versions, function(version) list(pad(version$treated, eligible)))
  rank <- rankings$versions[[length(versions)]]$rank
  list(
    policy = list(folds = treatments, distinct = pad(replace(rank, is.infinite(rank), 0), eligible)),
    correction = pad(correction, eligible),
    fragility = if (is.null(rankings$perturbed)) 0 else mean(vapply(rankings$perturbed, loss, numeric(1)))
  )
}
