#' Estimate a treatment rule that is a decision tree
#'
#' @description
#' `rule_tree()` makes a stage's individualised treatment rule a small decision tree, also called a policy tree, in
#' place of a linear rule. The tree asks a few yes-or-no questions about a patient, and each of its leaves recommends a
#' treatment. Pass the result as the `tailor` argument of an estimator, at any stage that compares two or more
#' treatments. Trees work with the conditional expectation (CE) estimators, the augmented inverse probability weighting
#' (AIPW) estimators and [pats_crossfit()].
#'
#' A tree suits a treatment effect that changes in steps. If the effect changes smoothly, a linear rule is far better;
#' [pats_select()] can compare the two. **Set `prune = TRUE`.** Otherwise the tree makes every split that its `depth`
#' allows, whether or not the treatment effect really varies.
#'
#' @section Assumptions:
#' The causal assumptions of [pats()] apply. The tree is chosen from the patients' *scores*, which are estimates of each
#' patient's treatment effect, so it can be only as good as they are.
#'
#' In a CE fit, a patient's score is their fitted full *blip*: the effect of the treatment, compared with the reference,
#' given all the effect modifiers in `blip`. These scores can show only the patterns that the `blip` formula allows.
#' The augmented (doubly robust) scores add each patient's weighted residual, and so are not limited in this way.
#' **To find steps in the effect, use [pats_aipw_dwols()] or [pats_crossfit()]**, which use augmented scores.
#'
#' @section How the tree is found:
#' The search is exhaustive. For each tree of at most the given `depth`, it takes each patient's score for the treatment
#' that the tree recommends, less any `threshold`. It chooses the tree with the largest weighted sum of these scores. If
#' two trees tie, the smaller is chosen. Each cut-point is reported as the roundest number that divides the patients in
#' the same way.
#'
#' An ordered factor is split along its order. An unordered factor with at most six levels may be split into any two
#' groups of levels. One with more levels is split into one level and the rest.
#'
#' @section Pruning:
#' With `prune = TRUE`, each split has a penalty of 0.75 standard errors of the sum of the augmented scores, and the
#' search maximises the sum of the scores minus the penalties. With three or more treatments, their standard errors are
#' averaged. Case weights and clusters enter the standard error as they enter the sandwich variance. Pruning uses no
#' random numbers. It may remove every split, so that everyone is recommended the same treatment. If you do not prune,
#' the fit warns when pruning would have removed a split.
#'
#' Pruning is not a significance test. When no treatment has any effect, a pruned tree often still has a split, although
#' following it then does no harm. Use [pats_value()] to see whether the tree does better than giving everyone the same
#' treatment.
#'
#' @section Treatment effects in the leaves:
#' The fit's coefficients are the conditional average treatment effects (CATE) in the leaves. **They have no confidence
#' intervals unless you give `holdout`**, because the search exaggerates the effects among the patients who were used to
#' choose the leaves.
#'
#' With `holdout`, some patients take no part in the search, and the effects and intervals of every stage are estimated
#' from those patients alone. This is also known as honest estimation. The effect in a leaf is then the mean of the
#' held-out patients' augmented scores, even in a CE fit, so that it does not rely on the `blip` formula. The exception
#' is a fit with [censoring_aft()], which uses the mean of their full blips. If a leaf's interval favours a treatment
#' other than the one that the leaf recommends, the fit warns, and the leaf is marked when you print or plot the fit.
#'
#' @section Value and stability of the tree:
#' [pats_value()] repeats the search in each cross-validation fold, and does not set the held-out patients aside.
#' [pats_bootstrap()] repeats the search in each resample, and records how often each patient's recommendation stays the
#' same. These proportions are in `fit$inference$stability`, which has a column for each stage.
#'
#' @param formula A one-sided formula: the tailoring variables on which the tree may split.
#' @param depth A whole number, 1, 2 or 3: the largest number of questions that the tree asks about a patient.
#' @param min_size `NULL`, or a whole number: the smallest number of patients in a leaf. The default is 20, or 5% of the
#'   patients in the search if that is more. A case weight that is a whole number counts as that many patients.
#' @param bins A whole number, at least 2. A variable with more than `bins` distinct values is split only at `bins - 1`
#'   of its quantiles.
#' @param holdout `NULL` to hold nobody out; a number between 0 and 1, the proportion of patients (or clusters) to hold
#'   out; or a logical column that is `TRUE` for the patients to hold out, given in the same ways as `weights` in
#'   [pats()]. A proportion is drawn evenly from the treatment groups, and the same patients are drawn on every run.
#' @param prune A logical that says whether to prune the tree, or a number: the penalty for each split, in standard
#'   errors. A larger number gives a smaller tree.
#' @return A formula of class `pats_tree`, which carries these settings. Pass it as `tailor`, or as one stage's entry in
#'   that list.
#' @references
#' Athey, S. and Wager, S. (2021). Policy learning with observational data. *Econometrica*, 89(1), 133--161.
#' \doi{10.3982/ECTA15732}
#'
#' Zhou, Z., Athey, S. and Wager, S. (2023). Offline multi-action policy learning: Generalization and optimization.
#' *Operations Research*, 71(1). \doi{10.1287/opre.2022.2271}
#' @family treatments and rules
#' @concept decision tree
#' @concept policy tree
#' @concept policy learning
#' @concept individualised treatment rule
#' @concept subgroup identification
#' @concept honest estimation
#' @examples
#' # The treatment helps patients under 60 whose marker is above 0.7, and harms the rest.
#' set.seed(1)
#' d <- data.frame(age = runif(2000, 40, 80), marker = rexp(2000), A = rbinom(2000, 1, 0.5))
#' d$Y <- with(d, A * ifelse(age < 60 & marker > 0.7, 1, -0.5) + rnorm(2000))
#'
#' # Half of the patients choose the tree, and the other half estimate its effects.
#' fit <- pats_aipw_dwols(
#'   outcome = Y, treatment = A ~ age + marker, treatment_free = ~ age + marker,
#'   blip = ~ age + marker, tailor = rule_tree(~ age + marker, prune = TRUE, holdout = 0.5),
#'   data = d
#' )
#' fit
#' plot(fit)
#'
#' # The effect in each leaf, with a bootstrap interval
#' pats_effects(pats_bootstrap(fit, 200))
#' @export
rule_tree <- function(formula, depth = 2, min_size = NULL, bins = 64, holdout = NULL, prune = FALSE) {
  if (missing(formula) || !rlang::is_formula(formula, lhs = FALSE)) {
    stop_argument("formula", "a one-sided formula, such as `~ age + marker`", if (!missing(formula)) formula)
  }
  holdout <- rlang::enquo(holdout)
  written <- rlang::quo_get_expr(holdout)
  settings <- list(
    depth = check_whole(depth, "depth", 1, 3), bins = check_whole(bins, "bins", 2),
    min_size = if (!is.null(min_size)) check_whole(min_size, "min_size", 1),
    holdout = if (is.language(written)) rlang::new_formula(NULL, written, rlang::quo_get_env(holdout)) else written,
    prune = read_split_cost(prune)
  )
  as_tree(formula, settings)
}

# The number of standard errors that a split costs, or NULL if the tree is not pruned.
read_split_cost <- function(prune) {
  if (!rlang::is_bool(prune) && !(is_number(prune) && prune >= 0)) {
    stop_argument("prune", "TRUE, FALSE, or a number of standard errors that is not negative", prune)
  }
  if (isTRUE(prune)) default_split_cost else if (prune > 0) as.double(prune)
}

# As in "pruned tree of depth 2".
describe_tree <- function(settings) {
  cost <- settings[["prune"]]
  paste0(
    if (!is.null(cost)) "pruned ", "tree of depth ", settings$depth,
    if (!is.null(cost) && cost != default_split_cost) paste0(" (prune = ", cost, ")")
  )
}

#' @export
print.pats_tree <- function(x, ...) {
  cat("A ", describe_tree(attr(x, "tree")), " in ", deparse1(x[[2]]), "\n", sep = "")
  invisible(x)
}

# Separates the settings of rule_tree() from the stages' formulas. All the trees must have the same `holdout`.
split_trees <- function(stages) {
  trees <- lapply(stages, function(stage) attr(stage$tailor, "tree"))
  if (!any(unlist(lapply(unlist(stages), oldClass)) == "pats_tree")) {
    return(list(stages = stages, trees = trees))
  }
  for (j in seq_along(stages)) {
    for (name in names(Filter(function(formula) inherits(formula, "pats_tree"), stages[[j]]))) {
      if (name != "tailor") {
        stop_pats("argument", locate(at(j, name), "only `tailor` can be a `rule_tree()`."), "Give a plain formula.")
      }
      stages[[j]]$tailor <- structure(stages[[j]]$tailor, tree = NULL, class = "formula")
    }
  }
  holdouts <- Filter(Negate(is.null), lapply(trees, `[[`, "holdout"))
  if (length(holdouts) > 1 && length(unique(lapply(holdouts, deparse))) > 1) {
    stop_pats(
      "argument", "The stages' trees differ in `holdout`.",
      "Give `holdout` in one tree only. The same patients are held out at every stage."
    )
  }
  list(stages = stages, trees = trees, holdout = if (length(holdouts) > 0) holdouts[[1]])
}

# Either the `share` of patients to hold out, or which are `held` out and the `columns` that this was read from.
read_holdout <- function(holdout, data, rows) {
  # A validation cohort is used only to estimate the value of the fitted tree, so nobody in it is held out.
  if (is.null(holdout) || isTRUE(attr(data, "pats_reader")$strict)) {
    return(NULL)
  }
  given <- if (rlang::is_formula(holdout)) {
    rlang::new_quosure(holdout[[2]], environment(holdout))
  } else {
    rlang::quo(!!holdout)
  }
  given <- eval_column_argument(given, data, "holdout")
  value <- plain_column(given$value, given$label, at(NULL, "holdout"))
  if (is_number(value) || is.null(value)) {
    return(list(share = if (!is.null(value)) check_level(value, "holdout")))
  }
  if (any(length(value) != rows, is_text(value), !value %in% 0:1)) {
    stop_argument("holdout", "a proportion between 0 and 1, or TRUE or FALSE for each patient", given$value)
  }
  list(held = value == 1, columns = given$columns)
}

# Which of a study's rows are held out; NULL if there is no `holdout`. A share is drawn by systematic sampling of
# patients or clusters, stratified by their sequence of treatments.
draw_holdout <- function(study) {
  if (is.null(study$held %||% study$holdout_share)) {
    return(NULL)
  }
  units <- 1 + (cluster_numbers(study) %||% (seq_along(study$rows) - 1))
  if (is.null(study$holdout_share)) {
    if (any(study$held != study$held[match(units, units)])) {
      stop_pats("argument", locate(at(NULL, "holdout"), "it splits a cluster."), "Hold out whole clusters.")
    }
    return(study$held)
  }
  arms <- lapply(study$decisions, function(decision) {
    if (is.null(decision$treatment$dose)) decision$treatment$value else 0
  })
  history <- group_numbers(arms, length(units))[match(seq_len(max(units)), units)]
  position <- order(order(history, private_stream(1)(sample.int(max(units)))))
  (floor(position * study$holdout_share) > floor((position - 1) * study$holdout_share))[units]
}
