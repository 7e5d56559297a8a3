# A stage's effects on a grid, for emmeans.

# The `data` that a reference grid is made from, the `terms` of the effect, and the name of the `treatment` in the grid.
grid_model <- function(fit, j) {
  stage <- fit$stages[[j]]
  recipe <- stage$rule$recipe
  population <- rule_population(fit, j)
  columns <- population$columns[rule_variables(fit, j)]
  side <- stats::formula(recipe$terms)[[2]]
  if (has_leaves(stage)) {
    leaves <- leaf_labels(stage$rule, " and ")
    columns <- list(leaf = factor(leaves[leaf_at(fit, j, columns, population$size)], leaves))
    side <- quote(leaf)
  } else {
    discrete <- intersect(discrete_variables(recipe), names(columns))
    columns[discrete] <- lapply(columns[discrete], as.factor)
  }
  if (!is_linear_rule(stage) && length(recipe$variables) > 1) {
    # The full blip's average need not be additive in the tailoring variables, so all their interactions are included.
    side <- bquote((.(side))^.(length(recipe$variables)))
  }
  inner <- symbols_in(str2lang(stage$label))
  treatment <- if (has_arms(stage) && length(inner) == 1) inner else stage$name
  treatment <- make.unique(c(names(columns), make.names(treatment)))[length(columns) + 1]
  if (!has_arms(stage)) {
    doses <- decode_treatment(stage, stage_received(fit, j))
    columns[[treatment]] <- if (is.null(stage$target)) doses else rep(mean(doses), population$size)
    side <- bquote(.(as.symbol(treatment)) * (1 + .(side)))
  }
  terms <- stats::terms(stats::as.formula(call("~", side), environment(recipe$terms)))
  list(data = as_frame(columns, population$size), terms = with_bases(terms, list(recipe)), treatment = treatment)
}

# The variables that a grid must treat as factors even if they are numbers: earlier treatments, and those that are used
# only inside factor().
discrete_variables <- function(recipe) {
  variables <- term_variables(recipe$terms)
  names <- vapply(variables, variable_name, character(1))
  wrapped <- vapply(variables, function(x) calls(x, c("factor", "as.factor")) && is.symbol(x[[2]]), logical(1))
  discrete <- wrapped | (names %in% names(recipe$indicators) & vapply(variables, is.symbol, logical(1)))
  setdiff(unlist(lapply(variables[discrete], symbols_in)), unlist(lapply(variables[!discrete], symbols_in)))
}

# The rule's variables at the rows of a grid.
grid_profiles <- function(fit, j, grid) {
  stage <- fit$stages[[j]]
  if (!has_leaves(stage)) {
    return(read_newdata(fit, j, grid))
  }
  leaf <- grid_codes(grid, "leaf", leaf_labels(stage$rule, " and "), j)
  lapply(rule_profiles(fit, j)$columns, take_rows, leaf)
}

grid_codes <- function(grid, name, levels, j) {
  value <- grid[[name]] %||% stop_unknown_column(name, grid, at(j, "newdata"))
  codes <- match(as.character(value), as.character(levels))
  if (any(is.na(codes) & !is.na(value))) {
    stop_unseen_level(name, unique(value[is.na(codes) & !is.na(value)]), levels, at(j, "newdata"))
  }
  codes
}

grid_doses <- function(fit, j, grid, name) {
  doses <- grid[[name]] %||% stop_unknown_column(name, grid, at(j, "newdata"))
  blip_treatments(fit, j, grid, doses)[[1]]
}

# nolint start: object_name_linter.

#' @exportS3Method emmeans::recover_data
recover_data.pats <- function(object, data = NULL, stage = 1, ...) {
  # emmeans shows a returned string as the error, but would replace a raised error by advice of its own.
  tryCatch(grid_data(check_fit(object), stage, data), pats_error = conditionMessage)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.pats <- function(object, trms, xlev, grid, stage = 1, vcov. = NULL, ...) {
  fit <- check_fit(object)
  j <- check_stage(fit, stage)
  stage <- fit$stages[[j]]
  if (!is.null(vcov.)) {
    stop_pats("argument", "emmeans takes the fit's own variance, not `vcov.`.", "Refit with the `variance` you want.")
  }
  name <- grid_model(fit, j)$treatment
  arms <- as.character(stage$levels[-1])
  treatments <- if (!has_arms(stage)) list(grid_doses(fit, j, grid, name)) else as.list(seq_along(arms))
  basis <- effect_basis(fit, j, grid_profiles(fit, j, grid), group_numbers(grid, nrow(grid)), treatments)
  misc <- list(initMesg = describe_grid(fit, j))
  misc$ylevs <- if (length(arms) > 1) stats::setNames(list(arms), name)
  if (has_log_outcome(fit)) {
    misc[c("tran", "inv.lbl")] <- list("log", "ratio")
  }
  c(basis, list(nbasis = matrix(NA), dffun = function(k, dfargs) dfargs$df, misc = misc))
}

# nolint end

grid_data <- function(fit, stage, data) {
  j <- check_stage(fit, stage)
  model <- grid_model(fit, j)
  # Without a formula in the call, emmeans does not take the outcome's transformation for the effect's.
  found <- emmeans::recover_data(quote(pats()), model$terms, NULL, data = data %||% model$data, params = character())
  if (is.null(data) && is.null(fit$stages[[j]]$target) && ncol(model$data) > 0) {
    found[["(weights)"]] <- at_stage(case_weights(fit), fit$stages[[j]])
  }
  found
}

# The effects of each of the coded `treatments` in turn are `X %*% bhat`, and `V` is the variance of `bhat`.
# Equal rows of the grid have the same number in `points`.
effect_basis <- function(fit, j, profiles, points, treatments) {
  n <- length(points)
  stage <- fit$stages[[j]]
  if (chose_own_terms(stage)) {
    stop_pats(
      "no_variance", locate(at(j, "tailor"), "the same data chose the tree, so its effects have no valid intervals."),
      "Give `rule_tree()` a `holdout`, or see the estimates with `pats_effects()`."
    )
  }
  spread <- rule_uncertainty(fit, j, "wald")
  grid <- list(training = rule_population(fit, j)$columns, profiles = profiles, n = n, where = at(j, "newdata"))
  grid$frame <- recipe_frame(stage$rule$recipe, grid$training, profiles, n, grid$where)
  Map(check_finite, grid$frame, names(grid$frame), grid$where, list(seq_len(n)))
  form <- rule_form(fit, j, grid)
  effects <- function(parameters) {
    parts <- form$at(parameters)
    unname(do.call(rbind, lapply(treatments, function(x) {
      combine_parts(parts, treatment_basis(stage, rep_len(x, n)))
    })))
  }
  spread_of <- function(draws) stats::cov(t(draws), use = "complete.obs") * (spread$factor %||% 1)
  parameters <- unname(stage$rule$parameters %||% stage$coefficients)
  basis <- if (is.null(stage$rule$groups)) {
    variance <- (spread$variance %||% spread_of(spread$replicates)) + (spread$target %||% 0)
    list(X = effects(diag(length(parameters))), bhat = parameters, V = variance)
  } else if (!is.null(spread$replicates) && is.null(spread$target)) {
    # A saturated model in the grid's points, as emmeans needs for `nuisance`: the first effect, and the others less it.
    cell <- c(outer(points, max(points) * (seq_along(treatments) - 1), `+`))
    first <- which(!duplicated(cell))
    coded <- function(x) x[first, , drop = FALSE] - outer(first > 1, x[1, ])
    list(
      X = cbind(1, outer(cell, cell[first[-1]], `==`)), bhat = c(coded(effects(parameters))),
      V = spread_of(coded(effects(spread$replicates)))
    )
  } else {
    stop_pats(
      "no_variance", locate(at(j, "density"), "the rule follows group averages, whose covariance the fit lacks."),
      "Run `pats_bootstrap()` on it first."
    )
  }
  c(basis, list(dfargs = list(df = spread$df %||% Inf)))
}

describe_grid <- function(fit, j) {
  stage <- fit$stages[[j]]
  reference <- paste(stage$name, "=", as.character(decode_treatment(stage, 0)))
  c(
    paste0(
      if (length(fit$stages) > 1) paste0("Stage ", j, ", effects") else "Effects", " of ",
      if (has_two_arms(stage)) arm_labels(fit, j)[2] else paste("each", stage$name), " against ", reference,
      if (is.null(fit$effect_label)) paste(", on", fit$outcome_label) else paste0(": ", fit$effect_label)
    ),
    if (!is.null(fit$inference)) "Wald intervals from the bootstrap's variance, not its quantiles"
  )
}
