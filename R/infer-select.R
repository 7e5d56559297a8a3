#' Select tailoring variables by cross-validated value
#'
#' `pats_select()` helps to choose the variables that an individualised treatment rule should use. It estimates a rule
#' for each candidate set of tailoring variables, and ranks the sets by the cross-validated *value* of their rules: the
#' mean outcome if every patient followed the rule. It then selects the smallest set that is not clearly worse than the
#' best one.
#'
#' @details
#' Values are estimated as in [pats_value()], under the same causal assumptions, and with the same folds for every set.
#' If the fit has a `threshold`, the values are net of it: each treatment that a rule gives counts as a cost of that
#' size.
#'
#' The candidate variables come from the fit's `blip`, the model for the causal effect of treatment given the effect
#' modifiers. The rule for a set uses those terms of `blip` that involve no variable outside the set. A variable is used
#' at every stage whose `blip` contains it. Each rule is estimated by the conditional expectation (CE) method, or by
#' augmented inverse probability weighting (AIPW) if the fit was. The solver is the fit's own: dynamic weighted ordinary
#' least squares (dWOLS) or G-estimation.
#'
#' @section How a set is selected:
#' A set is *clearly worse* if the best set's value is better by more than 1.645 standard errors of their paired
#' difference, which is a one-sided test at the 5% level. If the effective number of clusters is under 100, the standard
#' errors are corrected as in [pats_value()], and a t quantile replaces 1.645. Among the sets that are not clearly
#' worse, the one with the fewest variables is selected. If several have that number, the one with the best value is
#' selected.
#'
#' A linear rule counts as smaller than a tree with the same number of variables. The standard error of a difference
#' normally includes the error from estimating the two rules, as in [pats_value()]. For a tree that error is large, and
#' would hide even a clear advantage. So it is left out when a tree is compared with another rule that has tailoring
#' variables. In such a comparison a difference of one standard error counts as clear, since neither rule is much
#' simpler than the other.
#'
#' @section Inference after selection:
#' **Confidence intervals after selection are optimistic.** If you refit the same data with the selected variables, the
#' intervals ignore that those data chose the variables. The best value in the table is also too high on average.
#'
#' @param candidates The tailoring variables to consider. It is one of:
#'   * `NULL`, to choose among all the variables in `blip`;
#'   * a character vector or a one-sided formula of the variables to choose among;
#'   * a list of such vectors or formulas, each of which is one set to compare. An element can also be a [rule_tree()],
#'     to compare a tree with linear rules.
#'
#'   If the fit has a tree, `NULL` compares no tailoring, the linear rule in the tree's variables, and a tree of each
#'   depth up to the fitted one's.
#' @inheritParams pats_value
#' @param criterion A string, `"paired"` or `"unpaired"`. Leave it at its default; see [pats-earlier-versions].
#' @param ... Must be empty.
#' @param search A string. `"all"` tries every subset of the variables. `"forward"` starts with none, and adds the best
#'   variable at each step. `"auto"` tries every subset if there are at most six variables, and otherwise searches
#'   forward.
#' @param max_size `NULL` or a whole number: the largest number of variables in a set.
#' @param progress A logical: whether to show a progress bar.
#' @return A data frame of class `pats_selection`, with a row for each set, best first, and these columns:
#' * `variables` and `size`: the variables in the set, and their number.
#' * `estimate` and `std.error`: the value of the set's rule, and its standard error.
#' * `difference` and `difference.std.error`: the best set's value minus this set's value, and its standard error.
#' * `selected`: `TRUE` for the selected set.
#'
#' The attribute `selected` holds the names of the selected variables. The attribute `tailor` holds their formula for
#' each stage, which you can pass to [update.pats()].
#' @family rule evaluation
#' @concept variable selection
#' @concept tailoring variables
#' @concept cross-validation
#' @concept individualised treatment rule
#' @examples
#' # X1 and X2 modify the effect of treatment, and `noise` does not
#' set.seed(1)
#' patients <- pats_simulate(2000)
#' patients$noise <- rnorm(2000)
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2 + noise,
#'   blip = ~ X1 + X2 + noise, tailor = ~X1, data = patients
#' )
#'
#' # Compare all eight subsets of the three variables
#' choice <- pats_select(fit)
#' choice
#'
#' # Refit with the selected variables
#' update(fit, tailor = attr(choice, "tailor"))
#' @export
pats_select <- function(fit, candidates = NULL, folds = NULL, ..., search = c("auto", "all", "forward"),
                        max_size = NULL, seed = NULL, progress = interactive(),
                        criterion = c("paired", "unpaired"), stratify = NULL, widen = TRUE, adjust = TRUE) {
  check_no_dots(...)
  fit <- check_use(check_valuable(fit, "`pats_select()`"), "select")
  search <- check_choice(search, "search", c("auto", "all", "forward"))
  criterion <- check_choice(criterion, "criterion", c("paired", "unpaired"))
  widen <- check_flag(widen, "widen")
  adjust <- check_flag(adjust, "adjust")
  space <- search_space(fit, candidates, search, max_size)
  fold <- value_folds(fit, folds, seed, stratify)
  forward <- is.null(space$sets)
  total <- if (forward) 1 + sum(length(space$pool) + 1 - seq_len(space$largest)) else length(space$sets)
  check_memory(4 * 8 * total * row_count(fit), "Comparing the sets", "Lower `max_size`, or name fewer `candidates`.")
  report <- progress_reporter(check_flag(progress, "progress"), "Tailoring sets", total)
  tried <- list()
  reduction <- if (fit$options$reduction == "aipw") "aipw" else "ce"
  tailor <- set_tailoring(fit)
  # The core fits each fold's models once for a whole batch of sets. Memory limits the size of a batch.
  batch_size <- max(1, min(64, 2e7 %/% (row_count(fit) * length(fit$stages))))
  try_sets <- function(sets) {
    unlist(lapply(split(sets, (seq_along(sets) - 1) %/% batch_size), function(sets) {
      scored <- policy_scores(with_candidates(fit, lapply(sets, tailor), reduction), fold, as.list(seq_along(sets)))
      widening <- widen * instability(fit, scored)
      tried[[length(tried) + 1]] <<- list(sets = sets, scores = scored$scores, widening = widening)
      report(sum(lengths(lapply(tried, `[[`, "sets"))))
      goal_sign(fit) * colSums(case_weights(fit) * scored$scores)
    }), use.names = FALSE)
  }
  if (forward) search_forward(space$pool, space$largest, try_sets) else try_sets(space$sets)
  each <- function(name) lapply(tried, `[[`, name)
  scores <- do.call(cbind, each("scores"))
  rank_sets(fit, unlist(each("sets"), FALSE), scores, do.call(rbind, each("widening")), criterion, adjust)
}

# The `sets` to compare; or, for a forward search, the `pool` of variables and the `largest` size.
search_space <- function(fit, candidates, search, max_size) {
  symbols <- unlist(lapply(fit$stages, function(stage) term_symbols(stage$terms$blip)))
  modifiers <- intersect(symbols, names(fit$columns))
  largest <- if (is.null(max_size)) Inf else check_whole(max_size, "max_size", 0)
  candidates <- if (inherits(candidates, "pats_tree")) {
    tree_and_simpler(candidates, modifiers)
  } else {
    candidates %||% own_trees(fit, modifiers)
  }
  if (is.list(candidates)) {
    sets <- unique(lapply(candidates, function(set) {
      if (inherits(set, "pats_tree")) read_tree_candidate(set, fit) else read_candidates(set, modifiers)
    }))
    if (!any(lengths(sets) <= largest)) {
      stop_argument("candidates", "a list with at least one set of at most `max_size` variables", candidates)
    }
    return(list(sets = sets[lengths(sets) <= largest]))
  }
  pool <- read_candidates(candidates %||% modifiers, modifiers)
  largest <- min(length(pool), largest)
  exhaustive <- search == "all" || (search == "auto" && length(pool) <= 6)
  if (exhaustive) list(sets = all_subsets(pool, largest)) else list(pool = pool, largest = largest)
}

read_candidates <- function(candidates, modifiers) {
  names <- if (rlang::is_formula(candidates, lhs = FALSE)) all.vars(candidates) else candidates %||% character()
  if (!is.character(names)) {
    stop_argument("candidates", "variable names, a one-sided formula, or a list of them", candidates)
  }
  unknown <- setdiff(names, modifiers)
  if (length(unknown) > 0) {
    stop_pats(
      "unknown_column", locate(at(NULL, "candidates"), show_names(unknown), " is in no stage's `blip`."),
      suggest(unknown[1], modifiers) %||% "Refit with it in `blip` or, if the fit is cross-fitted, in `tailor`."
    )
  }
  intersect(modifiers, names)
}

all_subsets <- function(pool, largest) {
  count <- sum(choose(length(pool), 0:largest))
  if (count > 5000) {
    stop_pats(
      "argument", paste0("There are ", show_count(count), " subsets, and the limit is 5,000."),
      "Use `search = \"forward\"`, or set `max_size`."
    )
  }
  unlist(lapply(0:largest, function(size) utils::combn(pool, size, simplify = FALSE)), recursive = FALSE)
}

# `try_sets(sets)` records the sets' results, and returns a number for each that is larger for a better value.
search_forward <- function(pool, largest, try_sets) {
  chosen <- character()
  try_sets(list(chosen))
  while (length(chosen) < largest) {
    sets <- lapply(setdiff(pool, chosen), function(name) intersect(pool, c(chosen, name)))
    chosen <- sets[[which.max(try_sets(sets))]]
  }
}

# The variables of each term of a stage's blip.
term_needs <- function(stage, columns) {
  lapply(attr(stage$terms$blip, "term.labels"), function(label) intersect(symbols_in(str2lang(label)), columns))
}

# The terms of a stage's blip that need no variable outside `set`.
terms_within <- function(stage, set, columns) {
  labels <- attr(stage$terms$blip, "term.labels")
  within <- vapply(term_needs(stage, columns), function(needed) all(needed %in% set), logical(1))
  terms_from_labels(labels[within], 1, environment(stage$terms$blip))
}

# Returns a function that turns a set of variables into each stage's tailoring design or tree, for with_candidates().
set_tailoring <- function(fit) {
  stages <- lapply(seq_along(fit$stages), function(j) {
    stage <- fit$stages[[j]]
    blip <- model_columns(fit, j, "blip")
    needs <- term_needs(stage, names(fit$columns))
    term <- blip_column_terms(fit, j)
    function(set) {
      tree <- tree_at_stage(set, fit, j)
      if (!is.null(tree)) {
        return(tree_tailoring(tree, fit, j))
      }
      set <- if (!is_tree_set(set)) set
      columns <- if (length(term) == length(blip)) {
        blip[term %in% c(0, which(vapply(needs, function(needed) all(needed %in% set), logical(1))))]
      } else {
        design <- stage_design(fit, j, terms_within(stage, set, names(fit$columns)), "tailor")
        pad_columns(design$columns, stage$eligible)
      }
      list(columns = columns)
    }
  })
  function(set) lapply(stages, function(stage) stage(set))
}

# The term that each column of a stage's blip belongs to, with 0 for the intercept, so that a set's design can be picked
# from those columns. That needs an intercept and every interaction's lower-order terms, since otherwise a factor's
# coding depends on the other terms. Without them the result is NULL.
blip_column_terms <- function(fit, j) {
  recipe <- fit$stages[[j]]$blip_recipe
  uses <- attr(recipe$terms, "factors")
  terms <- lapply(seq_along(colnames(uses)), function(k) unname(which(uses[, k] > 0)))
  margins <- unlist(lapply(terms[lengths(terms) > 1], function(x) lapply(seq_along(x), function(k) x[-k])), FALSE)
  if (attr(recipe$terms, "intercept") == 1 && all(margins %in% terms)) {
    frame <- stage_design(fit, j, recipe$terms, "blip")$frame
    rep(0:length(terms), c(1, term_widths(recipe$terms, frame)))
  }
}

rank_sets <- function(fit, sets, scores, widening, criterion, adjust = TRUE) {
  sign <- goal_sign(fit)
  value <- mean_scores(fit, scores, 0.95, widening$alone, adjust)
  rank <- order(-sign * value$estimate, set_sizes(sets))
  difference <- paired_differences(fit, scores, rank[1], 0.95, widening$paired, adjust)
  plain <- compared_plainly(sets, rank[1])
  difference[plain, ] <- paired_differences(fit, scores, rank[1], 0.95, 0 * widening$paired, adjust)[plain, ]
  df <- score_df(fit, adjust)
  multiples <- ifelse(plain, 1, stats::qt(0.95, df))
  allowed <- if (criterion == "paired") multiples * difference$std.error else value$std.error[rank[1]]
  not_worse <- rank[(sign * difference$estimate <= allowed)[rank]]
  chosen <- not_worse[which.min(set_sizes(sets)[not_worse])]
  table <- data.frame(
    variables = vapply(sets, set_label, character(1)),
    size = lengths(sets), value[c("estimate", "std.error")],
    difference = difference$estimate, difference.std.error = difference$std.error, selected = seq_along(sets) == chosen
  )[rank, ]
  rownames(table) <- NULL
  fit$stages <- written_stages(fit)
  tailor <- lapply(seq_along(fit$stages), function(j) {
    linear_terms <- terms_within(fit$stages[[j]], if (!is_tree_set(sets[[chosen]])) sets[[chosen]], names(fit$columns))
    tree_at_stage(sets[[chosen]], fit, j) %||% stats::formula(linear_terms)
  })
  structure(
    table, class = c("pats_selection", "data.frame"), selected = as.vector(sets[[chosen]]), tailor = tailor,
    outcome = paste0(fit$outcome_label, if (has_threshold(fit)) ", net of the thresholds"), criterion = criterion,
    df = if (is.finite(df)) df, multiples = if (any(plain)) stats::setNames(multiples[rank], table$variables)
  )
}

#' @export
print.pats_selection <- function(x, digits = 3, ...) {
  if (is.null(x[["selected"]])) {
    return(NextMethod())
  }
  shown <- as.data.frame(x)[seq_len(nrow(x)) <= 10 | x$selected, ]
  print(shown, digits = digits)
  hidden <- nrow(x) - nrow(shown)
  writeLines(c(
    if (hidden > 0) paste0("(", show_count(hidden, "more set"), "; as.data.frame() shows all)"),
    if (any(x$selected)) paste("Smallest set not clearly worse than the best:", x$variables[x$selected]),
    "Intervals after selection are optimistic: they ignore that these data chose the set."
  ))
  invisible(x)
}
