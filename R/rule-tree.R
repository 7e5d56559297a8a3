#' Make the rule a small tree
#'
#' A value for `tailor`, at any stage of a CE, augmented or cross-fitted fit of two values or
#' arms. The rule is then a few yes-or-no questions, in place of a line. It suits an effect
#' that changes in steps. Where the effect is smooth a line is far better, and
#' [pats_select()] can compare the two.
#'
#' The search is exhaustive. Of all trees of that depth, it finds the one with the largest
#' weighted sum of the patients' scores, less any `threshold`, at their leaf's treatment. Ties
#' go to the smaller tree, and a cut is the roundest number that parts the same patients. A CE
#' fit's scores are its full blips, which are only as flexible as `blip`; **to find steps, use
#' [pats_aipw_dwols()] or [pats_crossfit()]**. A factor may be parted in any way if it has at
#' most six levels, along its order if it has one, and otherwise one level from the rest.
#'
#' The coefficients are the effects in the leaves. **They have no intervals** when the same
#' patients chose the leaves, since the search exaggerates them. With `holdout`, some patients
#' take no part in the search, and every stage's effects and intervals come from them alone.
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
#' @return A formula of class `pats_tree`.
#' @examples
#' set.seed(1)
#' d <- data.frame(age = runif(2000, 40, 80), marker = rexp(2000), A = rbinom(2000, 1, 0.5))
#' d$Y <- with(d, A * ifelse(age < 60 & marker > 0.7, 1, -0.5) + rnorm(2000))
#' x <- ~ age + marker
#' fit <- pats_aipw_dwols(Y, A ~ age + marker, x, x, rule_tree(x, holdout = 0.5), d)
#' fit
#' plot(fit)
#' pats_effects(pats_bootstrap(fit, 200))
#' @export
rule_tree <- function(formula, depth = 2, min_size = NULL, bins = 64, holdout = NULL) {
  if (missing(formula) || !rlang::is_formula(formula, lhs = FALSE)) {
    stop_argument("formula", "a one-sided formula, such as `~ age + marker`", if (!missing(formula)) formula)
  }
  holdout <- rlang::enquo(holdout)
  written <- rlang::quo_get_expr(holdout)
  settings <- list(
    depth = check_whole(depth, "depth", 1, 3), bins = check_whole(bins, "bins", 2),
    min_size = if (!is.null(min_size)) check_whole(min_size, "min_size", 1),
    holdout = if (is.language(written)) rlang::new_formula(NULL, written, rlang::quo_get_env(holdout)) else written
  )
  as_tree(formula, settings)
}

as_tree <- function(formula, settings) {
  if (is.null(settings)) formula else structure(formula, tree = settings, class = c("pats_tree", "formula"))
}

#' @export
print.pats_tree <- function(x, ...) {
  cat("A tree of depth ", attr(x, "tree")$depth, " in ", deparse1(x[[2]]), "\n", sep = "")
  invisible(x)
}

# The node in which each of `n` rows ends. `goes_right(split, rows)` asks a node's question.
descend <- function(nodes, n, goes_right) {
  node <- rep(1, n)
  for (k in which(lengths(nodes) > 0)) {
    rows <- which(node == k)
    node[rows] <- 2 * k + goes_right(nodes[[k]], rows)
  }
  node
}

answers_no <- function(split, x) {
  if (is.null(split$levels)) x >= split$cut else ifelse(is.na(x), NA, !x %in% split$levels)
}

leaf_of <- function(rule, frame, n) {
  match(
    descend(rule$nodes, n, function(split, rows) answers_no(split, frame[[split$variable]][rows])), rule$leaves$node
  )
}

# For each patient and stage, the share of resamples whose own tree gives them the fit's treatment.
tree_stability <- function(fit, count, seed, execution) {
  trees <- which(has_tree(fit))
  if (length(trees) == 0) {
    return(NULL)
  }
  run <- core_run(seed, unit_count(fit), count, rules = TRUE)
  rows <- run_bootstrap(with_open_trees(fit, searched = TRUE), run, execution, "Searches")
  rows <- rows[!is.nan(rows[, 1]), , drop = FALSE]
  lengths <- vapply(trees, function(j) tree_length(tree_search(fit, j)), numeric(1))
  ends <- ncol(rows) - sum(lengths) + cumsum(lengths)
  stability <- matrix(NA_real_, row_count(fit), length(fit$stages))
  for (k in seq_along(trees)) {
    stage <- fit$stages[[trees[k]]]
    fitted <- pad(rule_codes(fit, trees[k]), stage$eligible, NA)
    agreeing <- 0
    for (i in seq_len(nrow(rows))) {
      found <- matrix(rows[i, ends[k] - lengths[k] + seq_len(lengths[k])], 3)
      agreeing <- agreeing + (found[3, binned_nodes(found, tree_search(fit, trees[k]))] == fitted)
    }
    stability[, trees[k]] <- agreeing / nrow(rows)
  }
  stability
}
