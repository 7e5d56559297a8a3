#' Make the rule a small decision tree
#'
#' A value for `tailor`, at any stage of a CE, augmented or cross-fitted fit of two or more
#' treatments. The rule is then a few yes-or-no questions, in place of a linear rule. It suits an effect
#' that changes in steps. Where the effect is smooth a linear rule is far better, and
#' [pats_select()] can compare the two. **Set `prune = TRUE`**, or the tree makes every split that its
#' `depth` allows, whether or not there is anything to find.
#'
#' @section The search:
#' The search is exhaustive. Of all trees of that depth, it finds the one with the largest
#' weighted sum of the patients' scores, less any `threshold`, at their leaf's treatment. A patient's score
#' is an estimate of their own treatment effect. Ties
#' go to the smaller tree, and a cut-point is the roundest number that divides the same patients. A CE
#' fit's scores are its full blips, which are only as flexible as `blip`; **to find steps, use
#' [pats_aipw_dwols()] or [pats_crossfit()]**. A factor may be divided in any way if it has at
#' most six levels, along its order if it has one, and otherwise one level from the rest.
#'
#' @section Pruning:
#' With `prune = TRUE`, each split costs 0.75 standard errors of the sum of the augmented scores, and the
#' search maximises the sum less those costs. With three or more arms the standard errors are averaged; weights and
#' clusters count as in the sandwich variance. Pruning draws no random number, and may leave one treatment for everyone.
#' A tree that is not pruned warns if pruning would remove a split.
#'
#' Pruning is not a significance test. If no treatment has any effect, a pruned tree often still splits, at no
#' loss; [pats_value()] says whether the tree does better than one treatment for everyone.
#'
#' @section Effects in the leaves:
#' The coefficients are the effects in the leaves. **They have no intervals** when the same
#' patients chose the leaves, since the search exaggerates them. With `holdout`, some patients
#' take no part in the search, and every stage's effects and intervals come from them alone.
#' A leaf's effect is then the mean of their augmented scores, even in a CE fit, so that it does not rest on
#' `blip`; only with [censoring_aft()] is it that of the full blips. If its interval favours another treatment
#' than the leaf's, the fit warns, and its print and plot mark the leaf.
#'
#' [pats_value()] searches again in each fold, among all the patients. [pats_bootstrap()]
#' searches again in each resample, and keeps how often each patient's recommendation
#' survived in `fit$inference$stability`, which has a column for each stage.
#'
#' @param formula A one-sided formula: the variables that the questions may ask about.
#' @param depth 1, 2 or 3: the most questions that a patient is asked.
#' @param min_size `NULL` or a whole number: the fewest patients in a leaf. By default 20, or 5%
#'   of those searched if that is more. Whole case weights count as that many patients.
#' @param bins A whole number, at least 2. A variable with more values is cut only at
#'   `bins - 1` of its quantiles.
#' @param holdout `NULL`; a number between 0 and 1, the share of patients (or clusters) to hold
#'   out; or a logical column, given as `weights` is in [pats()]. A share is drawn evenly from the
#'   treatments, and the same way on every run.
#' @param prune `TRUE` to prune, `FALSE` not to, or a number: how many standard errors a split costs.
#'   A larger number gives a smaller tree.
#' @return A formula of class `pats_tree`.
#' @examples
#' set.seed(1)
#' d <- data.frame(age = runif(2000, 40, 80), marker = rexp(2000), A = rbinom(2000, 1, 0.5))
#' d$Y <- with(d, A * ifelse(age < 60 & marker > 0.7, 1, -0.5) + rnorm(2000))
#' x <- ~ age + marker
#' fit <- pats_aipw_dwols(Y, A ~ age + marker, x, x, rule_tree(x, prune = TRUE, holdout = 0.5), d)
#' fit
#' plot(fit)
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
    stop_pats("argument", "The stages' trees differ in `holdout`.", "Give it once: the same patients serve them all.")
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
    stop_argument("holdout", "a share between 0 and 1, or TRUE or FALSE for each patient", given$value)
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
      stop_pats("argument", locate(at(NULL, "holdout"), "it parts a cluster."), "Hold out whole clusters.")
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
