# Turns the tree that the core found into a stage's rule, whose terms are the indicators of its leaves.

#' @export
settle_rule.pats_rule <- function(fit, j, scores) {
  fit
}

#' @export
settle_rule.pats_leaves <- function(fit, j, scores) {
  weights <- cohort_weights(with_open_trees(fit, searched = TRUE), j)
  grow_tree(fit, j, search_scores(fit, j, scores, weights))
}

# The best tree for these `scores`, which have a row for each of the fit's rows, in the form of tree_length().
search_scores <- function(fit, j, scores, weights) {
  tree <- tree_search(fit, j)
  included <- weights > 0 & tree$per_weight > 0
  sizes <- included * case_weights(fit) * tree$per_weight
  weights <- included * weights
  core_search(tree, rbind(sizes, t(weights * net_blips(fit, j, scores))), weights, cluster_index(fit))
}

# The fit, with the tree that was `found` as a stage's rule, and the leaves as its `tailor` design. `found` has three
# numbers for each node; see tree_length().
grow_tree <- function(fit, j, found) {
  stage <- fit$stages[[j]]
  found <- matrix(found, 3)
  input <- fit$input$stages[[j]]
  frame <- stage$rule$frame
  n <- length(at_stage(input$received, stage))
  searched <- if (!is.null(held_out(fit))) at_stage(held_out(fit), stage) == 0
  nodes <- vector("list", ncol(found))
  node <- rep(1, n)
  for (k in which(found[1, ] > 0)) {
    rows <- which(node == k)
    name <- input$tree$variables[found[1, k]]
    right <- at_stage(input$tree$bins[[found[1, k]]], stage) > found[2, k]
    nodes[[k]] <- new_split(name, frame[[name]], right, if (is.null(searched)) rows else rows[searched[rows]])
    node[rows] <- 2 * k + answers_no(nodes[[k]], frame[[name]][rows])
  }
  leaf_nodes <- unique(node)
  # Orders the leaves from left to right.
  leaf_nodes <- leaf_nodes[order(leaf_nodes / 2^floor(log2(leaf_nodes)))]
  stage$rule[c("frame", "nodes", "leaf", "searched")] <- list(NULL, nodes, match(node, leaf_nodes), searched)
  stage$rule$leaves <- list(
    node = leaf_nodes, treatment = found[3, leaf_nodes], patients = tabulate(stage$rule$leaf),
    conditions = lapply(leaf_nodes, path_conditions, stage$rule, frame)
  )
  names <- if (length(leaf_nodes) == 1) "(Intercept)" else leaf_labels(stage$rule, " & ")
  input$tailor <- pad_columns(stats::setNames(lapply(leaf_nodes, function(k) (node == k) + 0), names), stage$eligible)
  input$prescribed <- pad(found[3, node], stage$eligible)
  if (!is.null(searched) && input$reduction$type == "ce" && has_residuals(fit$censoring)) {
    # A leaf's mean of the full blip is biased where `blip` misses a step, which is the very case that a tree is for.
    input$tree$reduction <- input$reduction
    input$reduction <- list(type = "aipw")
  }
  stage$thin <- thin_leaves(stage, fit, j)
  fit$stages[[j]] <- stage
  fit$input$stages[[j]] <- input
  fit
}

# The split on variable `x` that sends the patients of these `rows` to the same sides as `right` does.
new_split <- function(name, x, right, rows) {
  if (is.factor(x)) {
    return(list(variable = name, levels = levels(x)[tabulate(x[!right], nlevels(x)) > 0]))
  }
  list(variable = name, cut = roundest(max(x[rows][!right[rows]]), min(x[rows][right[rows]])))
}

# The roundest number above `low` and at most `high`; of several, the nearest to the middle.
roundest <- function(low, high) {
  for (step in outer(c(1, 0.5), 10^(ceiling(log10(max(abs(c(low, high))))) + 1 - 0:16))) {
    cut <- signif(step * (round((low + high) / 2 / step) + c(0, 1)), 15)
    if (any(cut > low & cut <= high)) {
      return(cut[cut > low & cut <= high][1])
    }
  }
  high
}

# The conditions on the path from the root to a node, in words: one for each variable.
path_conditions <- function(node, rule, frame) {
  path <- rev(node %/% 2^seq_len(floor(log2(node))))
  right <- c(path[-1], node)[seq_along(path)] %% 2 == 1
  variables <- vapply(rule$nodes[path], `[[`, character(1), "variable")
  vapply(unique(variables), function(name) {
    on_variable <- variables == name
    condition_on(name, rule$nodes[path[on_variable]], right[on_variable], frame[[name]], rule)
  }, character(1), USE.NAMES = FALSE)
}

condition_on <- function(name, splits, right, x, rule) {
  label <- sub("^(I|factor|as[.]factor)[(]([^,]*)[)]$", "\\2", name)
  values <- if (is.factor(x)) levels(x) else if (is_two_valued(x)) range(x)
  if (!is.null(values)) {
    kept <- values[Reduce(`&`, Map(function(split, right) answers_no(split, values) == right, splits, right))]
    if (identical(values, c("FALSE", "TRUE")) && !identical(label, name)) {
      return(if (kept == "TRUE") label else paste0("not (", label, ")"))
    }
    kept <- rule$recipe$indicators[[name]][if (is.numeric(kept)) kept + 1] %||%
      show_in_units(kept, rule$units[[name]])
    return(paste(label, "=", listing(as.character(kept), "or", Inf)))
  }
  cuts <- vapply(splits, `[[`, numeric(1), "cut")
  ends <- lapply(list(max(cuts[right], -Inf), min(cuts[!right], Inf)), function(cut) {
    if (is.finite(cut)) show_in_units(cut, rule$units[[name]])
  })
  if (is.null(ends[[2]])) {
    paste(label, ">=", ends[[1]])
  } else {
    paste(c(ends[[1]], if (!is.null(ends[[1]])) "<=", label, "<", ends[[2]]), collapse = " ")
  }
}

# Formats `x` as a date or a duration if `like` is one, and otherwise as it is.
show_in_units <- function(x, like) {
  if (is.null(like)) {
    return(if (is.numeric(x)) format(x, digits = 15, scientific = 8) else x)
  }
  show_quantity(`attributes<-`(if (inherits(like, "Date")) ceiling(x) else x, attributes(like)))
}
