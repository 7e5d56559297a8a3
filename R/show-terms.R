#' Use a fit with emmeans, ggeffects and other packages
#'
#' A fit can be passed to several packages that tabulate, compare or plot the results of regression models. The
#' `terms()` and `model.matrix()` methods describe the fit to them.
#'
#' These packages see the fit's *partial blip*: the causal effect of a treatment, compared with the reference treatment,
#' given the tailoring variables. What they call a mean or a prediction is therefore a **treatment effect**, and not a
#' mean outcome.
#'
#' @section Treatment effects with emmeans and ggeffects:
#' `emmeans::emmeans(fit, ~ sex, stage = 1)` gives a stage's treatment effects by sex, which you can compare with
#' `pairs()`. `emtrends()` works too. By default, emmeans holds the other numeric tailoring variables at their means,
#' and gives equal weight to the levels of the other factors. For the average effect among all the men and among all the
#' women, refit with `tailor = ~ sex` instead. The intervals are those of [pats_effects()] with `type = "wald"`.
#'
#' `ggeffects::ggpredict()` and `ggeffects::ggemmeans()` also take a `stage`. `ggpredict()` gives the intervals of
#' [predict.pats()]. Neither function accepts `vcov` for a fit, and a treatment effect has no prediction interval.
#'
#' Version 2 of ggeffects reads the data of all the stages together. So name the `terms` that you want, and use
#' `condition` to set any variable that should not be held at its typical value over all the stages. In that version,
#' `ggemmeans()` fails if several stages have trees; use `ggpredict()` instead.
#'
#' In both packages:
#' * A treatment with three or more arms is a factor, as in `~ sex | arm`. Each arm is compared with the reference.
#' * A dose is a numeric variable. It is compared with a dose of 0, or with a dose of 1 if the fit used
#'   `dose(scale = "log")`.
#' * A [rule_tree()] has one variable, `leaf`. emmeans requires the tree to have a `holdout`.
#' * For an integrate estimator, the effects are the averages of the full blip that its rule uses. Its coefficients may
#'   be only a summary of those averages.
#'
#' @section Tables and tests:
#' * `parameters::model_parameters()`, `modelsummary::modelsummary()` and `gtsummary::tbl_regression()` give the same
#'   numbers as [tidy.pats()]. The number of observations that they report is the number of patients.
#' * `parameters::compare_parameters()` accepts only the classes of model on its own list. Give it tables in place of
#'   fits: `compare_parameters(model_parameters(fit1), model_parameters(fit2))`.
#' * `lmtest::waldtest()` compares two or more fits, by testing the coefficients that one fit has and another lacks.
#'
#' @param x,object A fit from [pats()] or another of the package's estimators.
#' @param stage `NULL` for every stage, or a whole number: the stage.
#' @param ... Ignored, with a warning.
#' @return
#' * `terms()`: a terms object with the terms of the partial blip, each multiplied by its treatment. A tree has one
#'   term, the interaction of the treatment with all the variables that the tree splits on.
#' * `model.matrix()`: the design matrix of the partial blip at the treatments received. It has a row for each row of
#'   [model.frame.pats()], and a column for each coefficient of [coef.pats()]. A patient who had no treatment decision
#'   at a stage has zeros in that stage's columns.
#' @family results
#' @concept emmeans
#' @concept ggeffects
#' @concept gtsummary
#' @concept modelsummary
#' @concept regression table
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(
#'   Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2,
#'   tailor = ~X1, data = patients
#' )
#'
#' # The terms and the design matrix of the partial blip.
#' labels(terms(fit))
#' head(model.matrix(fit))
#'
#' # The treatment effect at each value of X1, and the difference between the two effects.
#' if (requireNamespace("emmeans", quietly = TRUE)) {
#'   emmeans::emmeans(fit, pairwise ~ X1)
#' }
#' @importFrom stats model.matrix terms
#' @export
terms.pats <- function(x, stage = NULL, ...) {
  warn_unused(..., method = "terms")
  fit <- check_fit(x)
  blip_terms(fit, check_stages(fit, stage))$terms
}

#' @rdname terms.pats
#' @export
model.matrix.pats <- function(object, stage = NULL, ...) {
  if (any(c("data", "newdata") %in% ...names())) {
    stop_pats("argument", "`model.matrix()` is for the fit's own patients.", "For others, use `predict()`.")
  }
  warn_unused(..., method = "model.matrix")
  fit <- check_fit(object)
  stages <- check_stages(fit, stage)
  design <- do.call(cbind, lapply(stages, function(j) {
    designs <- blip_designs(fit, j)
    basis <- treatment_basis(fit$stages[[j]], received_codes(fit, j))
    columns <- do.call(cbind, lapply(designs, as_matrix)) * basis[, part_of(designs), drop = FALSE]
    long <- matrix(0, length(long_rows(fit)), ncol(columns))
    long[column_at_stage(seq_len(nrow(long)), fit, j), ] <- at_stage(columns, fit$stages[[j]])
    long
  }))
  dimnames(design) <- list(make.unique(as.character(long_rows(fit))), names(coef(fit, stage)))
  blip <- blip_terms(fit, stages)
  structure(design, assign = blip$assign, contrasts = if (length(blip$contrasts) > 0) blip$contrasts)
}

#' @rdname coef.pats
#' @export
model.frame.pats <- function(formula, ...) {
  check_no_dots(...)
  fit <- check_fit(formula)
  frame <- fitted_data(fit)
  given <- names(frame)
  for (j in rev(seq_along(fit$stages))) {
    rows <- column_at_stage(seq_len(nrow(frame)), fit, j)
    values <- blip_variables(fit, j, given)
    for (name in names(values)) {
      frame[[name]] <- fill_rows(frame[[name]], values[[name]], rows, nrow(frame))
    }
  }
  frame <- frame[union(given, intersect(vapply(term_variables(terms(fit)), variable_name, character(1)), names(frame)))]
  frame[["(weights)"]] <- by_long_row(given_weights(fit), fit)
  structure(frame, row.names = make.unique(as.character(long_rows(fit))), na.action = fit$na.action)
}

# The variables of a stage's terms, other than those named in `except`, for the patients who have a decision there.
blip_variables <- function(fit, j, except) {
  stage <- fit$stages[[j]]
  recipe <- stage$rule$recipe
  received <- stage_received(fit, j)
  values <- if (has_arms(stage)) {
    list(decode_treatment(stage, received))
  } else {
    lapply(asplit(treatment_basis(stage, received), 2), c)
  }
  names(values) <- vapply(treatment_variables(stage), variable_name, character(1))[seq_along(values)]
  names <- vapply(term_variables(recipe$terms), variable_name, character(1))
  values[setdiff(names, except)] <- lapply(
    recipe$variables[!names %in% except], evaluate_variable, stage_data(fit, j), environment(recipe$terms),
    length(received), at(j, "tailor")
  )
  values[!names(values) %in% except]
}

# A `column` of `n` rows, or one of NA if it is NULL, with `values` in these `rows`.
fill_rows <- function(column, values, rows, n) {
  if (is.null(column) || NCOL(column) != NCOL(values)) {
    take_rows(values, match(seq_len(n), rows))
  } else if (is.matrix(column)) {
    `[<-`(column, rows, , values)
  } else if (is.factor(column)) {
    replace(factor(column, union(levels(values), levels(column))), rows, as.character(values))
  } else {
    replace(column, rows, values)
  }
}

# The variable that stands for the treatment in each part of a stage's blip.
treatment_variables <- function(stage) {
  labels <- basis_labels(stage)
  lapply(if (has_arms(stage)) rep(stage$label, length(labels)) else labels, function(x) as_variable(str2lang(x)))
}

# The `terms` of some stages' blips, the term that each coefficient belongs to (`assign`), and the factors' `contrasts`.
blip_terms <- function(fit, stages) {
  by_stage <- lapply(stages, coefficient_variables, fit = fit)
  products <- do.call(c, lapply(by_stage, `[[`, "products"))
  # The treatments come first, so that a term has the same label in every fit.
  treatments <- unique(lapply(products, `[[`, 1))
  wanted <- unique(lapply(products, Reduce, f = function(a, b) call(":", a, b)))
  side <- Reduce(function(a, b) call("+", a, b), unique(c(treatments, wanted)))
  side <- Reduce(function(a, b) call("-", a, b), c(treatments[!treatments %in% wanted], 1), side)
  env <- environment(fit$stages[[stages[1]]]$rule$recipe$terms)
  terms <- stats::terms(stats::as.formula(call("~", as.symbol(fit$outcome_label), side), env), keep.order = TRUE)
  names <- vapply(term_variables(terms), variable_name, character(1))
  key <- function(used) paste(which(used), collapse = " ")
  keys <- vapply(products, function(product) key(names %in% vapply(product, variable_name, character(1))), "")
  contrasts <- do.call(c, lapply(by_stage, `[[`, "contrasts"))
  list(
    terms = with_bases(terms, lapply(fit$stages[stages], function(stage) stage$rule$recipe)),
    assign = match(keys, apply(attr(terms, "factors") > 0, 2, key)),
    contrasts = contrasts[intersect(names, names(contrasts))]
  )
}

# For each of a stage's coefficients, the variables whose product it multiplies, the treatment first.
coefficient_variables <- function(fit, j) {
  stage <- fit$stages[[j]]
  recipe <- stage$rule$recipe
  designs <- blip_designs(fit, j)
  variables <- term_variables(recipe$terms)
  data <- stage_data(fit, j)
  n <- length(stage_received(fit, j))
  frame <- recipe_frame(recipe, data, data, n, at(j, "tailor"))
  contrasts <- Map(function(x, name) recipe$contrasts[[name]] %||% "contr.treatment", frame, names(frame))
  contrasts <- contrasts[vapply(frame, is.factor, logical(1))]
  used <- if (has_leaves(stage)) {
    rep(list(names(frame) %in% unlist(lapply(stage$rule$nodes, `[[`, "variable"))), length(designs[[1]]))
  } else {
    frame <- structure(as_frame(lapply(frame, take_rows, 1), 1), terms = recipe$terms)
    assign <- attr(stats::model.matrix(recipe$terms, frame, if (length(contrasts) > 0) contrasts), "assign")
    lapply(assign, function(k) if (k > 0) attr(recipe$terms, "factors")[, k] > 0)
  }
  products <- Map(function(design, treatment) {
    used_by_part <- if (length(design) == length(used)) used else used[match(names(design), names(designs[[1]]))]
    lapply(used_by_part, function(used) c(treatment, variables[used]))
  }, designs, treatment_variables(stage))
  list(products = do.call(c, products), contrasts = contrasts)
}

# Wraps an expression such as `a > 0` or `a / 10` in I(), so that a formula reads it as one variable.
as_variable <- function(x) {
  if (is.call(x) && !grepl("^[[:alpha:].]", deparse1(x[[1]]))) call("I", x) else x
}

# The `terms`, set to evaluate a basis such as poly() or a spline with the parameters that these `recipes` stored.
with_bases <- function(terms, recipes) {
  written <- do.call(c, lapply(recipes, function(recipe) term_variables(recipe$terms)))
  fixed <- do.call(c, lapply(recipes, `[[`, "variables"))
  variables <- term_variables(terms)
  found <- match(vapply(variables, variable_name, character(1)), vapply(written, variable_name, character(1)))
  variables[!is.na(found)] <- fixed[found[!is.na(found)]]
  structure(terms, predvars = as.call(c(quote(list), variables)))
}

# lmtest would name each fit by its outcome model, which `tailor` does not change.
#' @exportS3Method lmtest::waldtest
waldtest.pats <- function(object, ..., vcov = NULL, test = c("Chisq", "F"), name = NULL) { # nolint: object_name_linter.
  if (...length() == 0 || !all(vapply(list(...), inherits, logical(1), "pats"))) {
    stop_pats(
      "argument", "`waldtest()` needs two or more fits.",
      "Make the smaller with `update(fit, tailor = )`, or test each variable by `anova(fit)`."
    )
  }
  blip <- function(fit) {
    paste(fit$outcome_label, "~", paste(unquote_previous(labels(stats::terms(fit))), collapse = " + "))
  }
  lmtest::waldtest.default(object, ..., vcov = vcov, test = test, name = name %||% blip)
}
