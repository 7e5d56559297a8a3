# The strategies that pats_value() compares: estimated rules, fixed strategies, and the regimes embedded in a trial.

# The default strategies. Each has a `name`, a `policy` for policy_scores(), any `treatment` that it gives everyone, and
# whether it is `fixed` in advance.
value_strategies <- function(fit) {
  stages <- seq_along(fit$stages)
  choices <- lapply(stages, function(j) constant_treatments(fit$stages[[j]], stage_received(fit, j)))
  binary <- all(vapply(fit$stages, has_two_arms, logical(1)))
  constants <- if (binary) {
    lapply(c(1, 0), rep, length(stages))
  } else if (prod(lengths(choices)) <= 24) {
    lapply(asplit(as.matrix(rev(expand.grid(rev(choices)))), 1), as.vector)
  } else {
    lapply(seq_len(max(lengths(choices))), function(k) vapply(choices, function(x) x[min(k, length(x))], numeric(1)))
  }
  sequences <- vapply(constants, function(codes) {
    paste(mapply(show_treatment, list(fit), stages, codes), collapse = ", then ")
  }, character(1))
  rules <- estimated_policies(fit)
  names <- if (binary) c("treat everyone", "treat no one") else paste(sequences, "for all")
  list(
    name = c(names(rules), names, "observed care"),
    policy = unname(c(as.list(rules), lapply(constants, as.list), "observed")),
    treatment = unname(c(rep(NA, length(rules)), sequences, NA)),
    fixed = rep(c(FALSE, TRUE, FALSE), c(length(rules), length(constants), 1))
  )
}

# The default strategies and the user's `rules`. If `fit` is to a validation cohort, `original_fit` is the fit whose
# rules are valued there without being estimated again; otherwise it is NULL.
all_strategies <- function(fit, original_fit, rules, data) {
  strategies <- value_strategies(fit)
  if (!is.null(original_fit)) {
    strategies$policy[seq_along(estimated_policies(fit))] <- fitted_policies(original_fit, fit)
  }
  add <- function(policies, fixed) {
    Map(c, strategies, list(names(policies), unname(policies), rep(NA, length(policies)), rep(fixed, length(policies))))
  }
  rules <- if (is.character(rules) || (is.atomic(rules) && rlang::is_named(rules))) as.list(rules) else rules
  embedded <- if (is.list(rules)) vapply(rules, identical, logical(1), "embedded") else FALSE
  if (any(embedded)) {
    rules <- rules[!embedded]
    strategies <- lapply(strategies, `[`, !strategies$fixed)
    strategies <- add(embedded_regimes(fit), TRUE)
  }
  add(user_policies(rules, fit, data, strategies$name), FALSE)
}

max_regimes <- 200

# Every sequence of one treatment for each stage. A stage's options are the treatments received there by the patients
# who have followed the regime so far.
embedded_regimes <- function(fit) {
  lapply(seq_along(fit$stages), check_use, fit = fit, use = "embedded")
  regimes <- list(list(codes = numeric(), followers = seq_len(row_count(fit))))
  for (j in seq_along(fit$stages)) {
    regimes <- unlist(lapply(regimes, extend_regime, fit, j), recursive = FALSE)
    if (length(regimes) > max_regimes) {
      stop_pats(
        "rule", locate(at(j, "rules"), "there are over ", max_regimes, " \"embedded\" regimes."),
        "List those that matter, as in `rules = list(switch = list(0, 1))`."
      )
    }
  }
  codes <- lapply(regimes, `[[`, "codes")
  report_pooled_effects(fit)
  # No follower reaches a stage whose code is NA, so any treatment will do there.
  policies <- lapply(codes, function(regime) as.list(replace(regime, is.na(regime), 0)))
  rlang::set_names(policies, vapply(codes, regime_name, character(1), fit, eligibility_words(fit)))
}

extend_regime <- function(regime, fit, j) {
  decides <- (fit$stages[[j]]$eligible %||% rep(TRUE, row_count(fit)))[regime$followers]
  received <- received_codes(fit, j)[regime$followers]
  lapply(if (any(decides)) sort(unique(received[decides])) else NA, function(code) {
    list(codes = c(regime$codes, code), followers = regime$followers[!decides | received %in% code])
  })
}

# As in "first = A; second = keep if responded, swap if !responded".
regime_name <- function(codes, fit, conditions) {
  reached <- which(!is.na(codes))
  names <- vapply(fit$stages[reached], `[[`, character(1), "name")
  starts <- names != c("", utils::head(names, -1))
  treatments <- paste0(mapply(show_treatment, list(fit), reached, codes[reached]), conditions[reached])
  sub("^; ", "", paste0(ifelse(starts, paste0("; ", names, " = "), ", "), treatments, collapse = ""))
}

# Who has each stage's decision, in the words of `eligible` if the fit kept them.
eligibility_words <- function(fit) {
  eligible <- fit$arguments$eligible$value %||% fit$call$eligible
  # Patients who dropped out have no later decision either, but a regime is no different for them.
  only_dropout <- !is.null(fit$censoring) && is.null(fit$censoring$horizon) && is.null(eligible)
  eligible <- if (rlang::is_quosure(eligible)) rlang::quo_get_expr(eligible) else eligible
  eligible <- if (rlang::is_call(eligible, "list")) as.list(eligible)[-1] else eligible
  eligible <- if (is.list(eligible)) quietly(in_stage_order(eligible, names_of_stages(fit), "eligible"))
  vapply(seq_along(fit$stages), function(j) {
    condition <- if (length(eligible) == length(fit$stages)) eligible[[j]]
    condition <- if (rlang::is_call(condition, "~", n = 1)) condition[[2]] else condition
    if (is.null(fit$stages[[j]]$eligible) || only_dropout) {
      ""
    } else if (is.language(condition) && nchar(deparse1(condition)) <= 60) {
      paste(" if", gsub("\"", "'", deparse1(condition), fixed = TRUE))
    } else {
      paste(" if eligible at stage", j)
    }
  }, character(1))
}

# A trial's regimes are usually compared without a model. Says so if a later blip omits an earlier treatment, since the
# values then assume that the two treatments do not interact.
report_pooled_effects <- function(fit) {
  for (j in seq_along(fit$stages)[can_refit(fit) && fit$options$reduction != "aipw"]) {
    stage <- fit$stages[[j]]
    varied <- Filter(function(k) {
      both <- at_stage(fit$stages[[k]]$eligible %||% rep(TRUE, row_count(fit)), stage)
      length(unique(at_stage(received_codes(fit, k), stage)[both])) > 1
    }, seq_len(j - 1))
    absent <- unique(unlist(lapply(varied, absent_treatment, fit = fit, j = j)))
    if (length(absent) > 0) {
      inform_pats(
        "pooled",
        locate(
          at(j, "blip"), "it lacks ", show_names(absent),
          ", so the regimes' values assume that this stage's effect is the same after any earlier treatment."
        ),
        "Add it to `blip`, or use `pats_aipw_dwols()`, which in a trial needs no such assumption."
      )
    }
  }
}

# The term that would put stage `k`'s treatment in stage `j`'s blip; NULL if it is there. In long data one column holds
# every stage's treatment, so an earlier one is reached through previous().
absent_treatment <- function(k, fit, j) {
  earlier <- fit$stages[[k]]
  used <- term_symbols(fit$stages[[j]]$terms$blip)
  if (earlier$label == fit$stages[[j]]$label) {
    term <- paste0(strrep("previous(", j - k), earlier$label, strrep(")", j - k))
    if (!any(startsWith(used, sub("[)]+$", "", term)))) term
  } else if (!any(all.vars(str2lang(earlier$label)) %in% used)) {
    earlier$name
  }
}

# Finds the estimated rules that, fitted to all the data, treat everyone as another row's strategy does, yet have other
# scores because some folds estimate another rule. Returns those rows' names, named by the rules; NULL if there are
# none.
fixed_twins <- function(fit, strategies, scores) {
  estimated <- seq_along(estimated_policies(fit))
  prespecified <- which(vapply(strategies$policy, is.list, logical(1)))
  alike <- function(a, b, stage) all(at_stage(a == b, stage))
  # The last stage's recommendations need no refit, and usually suffice to rule out a match.
  j <- length(fit$stages)
  last <- fit$stages[[j]]
  could_match <- function(codes) {
    matches <- function(other) alike(pad(codes, last$eligible), other[[j]], last)
    any(vapply(strategies$policy[prespecified], matches, TRUE))
  }
  full <- if (!is.null(last$full_coefficients)) list(best_code(fit, j, at_stage(full_blips(fit, j), last)))
  # Applying a rule again can fail, as with a kernel. No match is then reported.
  policies <- tryCatch(
    quietly(if (any(vapply(c(list(rule_codes(fit, j)), full), could_match, TRUE))) fitted_policies(fit, fit)),
    pats_error = function(e) NULL
  )
  twins <- vapply(seq_along(policies), function(k) {
    matches <- function(other) all(mapply(alike, policies[[k]], strategies$policy[[other]], fit$stages))
    twin <- Find(matches, prespecified)
    if (is.null(twin) || all(scores[, k] == scores[, twin])) NA_character_ else strategies$name[twin]
  }, character(1))
  if (!all(is.na(twins))) rlang::set_names(twins, strategies$name[estimated])[!is.na(twins)]
}
