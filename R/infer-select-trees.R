# Trees among the candidates of pats_select(). A candidate tree is the vector of its variables' names, with its
# `formula` as an attribute.

# The candidates for a tree: no tailoring, the linear rule in its variables, and the tree at each depth up to its own.
tree_and_simpler <- function(tree, modifiers) {
  settings <- attr(tree, "tree")
  shallower <- lapply(seq_len(settings$depth), function(depth) as_tree(tree, replace(settings, "depth", depth)))
  c(list(character(), intersect(modifiers, all.vars(tree))), shallower)
}

# The candidates of tree_and_simpler() for the trees that a fit has; NULL if it has none.
own_trees <- function(fit, modifiers) {
  stages <- fit$stages[has_tree(fit)]
  if (length(stages) > 0) {
    labels <- unique(unlist(lapply(stages, function(stage) attr(stage$terms$tailor, "term.labels"))))
    formula <- stats::formula(terms_from_labels(labels, 1, environment(stages[[1]]$terms$tailor)))
    tree_and_simpler(as_tree(formula, stages[[1]]$rule$settings), modifiers)
  }
}

# The variables in a stage's formulas. They are measured before its decision, so its rule may use them.
stage_variables <- function(fit, j) {
  intersect(unlist(lapply(fit$stages[[j]]$terms, term_symbols)), names(fit$columns))
}

read_tree_candidate <- function(tree, fit) {
  used <- Filter(function(name) name %in% names(fit$columns) || !exists(name, environment(tree)), all.vars(tree))
  unknown <- setdiff(used, unlist(lapply(seq_along(fit$stages), stage_variables, fit = fit)))
  if (length(unknown) > 0) {
    stop_pats(
      "unknown_column", locate(at(NULL, "candidates"), show_names(unknown), " is in no stage's formulas."),
      suggest(unknown[1], names(fit$columns)) %||% "Refit with it in `blip`."
    )
  }
  structure(used, formula = tree)
}

# A candidate's tree, with only the terms that are available at stage `j`; NULL if there are none, or it is no tree.
tree_at_stage <- function(set, fit, j) {
  tree <- attr(set, "formula")
  labels <- if (!is.null(tree)) attr(right_terms(tree, at(j, "candidates")), "term.labels")
  available <- function(label) all(intersect(symbols_in(str2lang(label)), set) %in% stage_variables(fit, j))
  labels <- Filter(available, labels)
  if (length(labels) > 0) as_tree(stats::formula(terms_from_labels(labels, 1, environment(tree))), attr(tree, "tree"))
}

tree_tailoring <- function(tree, fit, j) {
  stage <- fit$stages[[j]]
  check_compatible(c(tree_features(attr(tree, "tree")), stage_features(stage), censoring_features(fit$censoring)), j)
  context <- list(
    data = stage_data(fit, j), rows = at_stage(fit$rows, stage), weights = at_stage(given_weights(fit), stage), j = j
  )
  design <- stage_design(fit, j, right_terms(tree, at(j, "candidates")), "candidates")
  list(tree = tree_input(design, attr(tree, "tree"), stage, context))
}

# A tree counts as a little larger than the linear rule in its variables, and more so the deeper it is.
set_sizes <- function(sets) {
  lengths(sets) + vapply(sets, function(set) attr(attr(set, "formula"), "tree")$depth %||% 0, numeric(1)) / 4
}

set_label <- function(set) {
  settings <- attr(attr(set, "formula"), "tree")
  variables <- if (length(set) == 0) "(none)" else paste(set, collapse = " + ")
  paste0(variables, if (!is.null(settings)) paste0(", ", describe_tree(settings)))
}

is_tree_set <- function(set) {
  !is.null(attr(set, "formula"))
}

# Which sets are compared with the `best` by one standard error, with no widening for the estimation of the
# rules: those where both tailor and one is a tree. A tree's cuts move from fold to fold, so its widening would let
# a much worse linear rule pass. Against no tailoring the widening stays, since it is what guards against noise.
compared_plainly <- function(sets, best) {
  trees <- vapply(sets, is_tree_set, logical(1))
  tailors <- lengths(sets) > 0
  (trees | trees[best]) & tailors & tailors[best]
}
