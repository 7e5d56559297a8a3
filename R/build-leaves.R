# From the tree that the core found to a stage whose terms are its leaves.

# The tree that these scores, for all the fit's patients, choose.
search_scores <- function(fit, j, scores, weights) {
  tree <- tree_search(fit, j)
  counted <- weights > 0 & tree$per_weight > 0
  sizes <- counted * case_weights(fit) * tree$per_weight
  core_search(tree, rbind(sizes, t(counted * weights * net_blips(fit, j, scores))))
}

#' @export
settle_rule.pats_leaves <- function(fit, j, scores) {
  weights <- cohort_weights(with_open_trees(fit, searched = TRUE), j)
  grow_tree(fit, j, search_scores(fit, j, scores, weights))
}

# The fit, with the tree that was `found` as a stage's rule, and the leaves as its `tailor` design.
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
  ends <- unique(node)
  ends <- ends[order(ends / 2^floor(log2(ends)))]
  stage$rule[c("frame", "nodes", "leaf", "searched")] <- list(NULL, nodes, match(node, ends), searched)
  stage$rule$leaves <- list(
    node = ends, treatment = found[3, ends], patients = tabulate(stage$rule$leaf),
    conditions = lapply(ends, path_conditions, stage$rule, frame)
  )
  names <- if (length(ends) == 1) "(Intercept)" else leaf_labels(stage$rule, " & ")
  input$tailor <- pad_columns(stats::setNames(lapply(ends, function(k) (node == k) + 0), names), stage$eligible)
  input$prescribed <- pad(found[3, node], stage$eligible)
  stage$thin <- thin_leaves(stage, fit, j)
  fit$stages[[j]] <- stage
  fit$input$stages[[j]] <- input
  fit
}

# A question that parts the patients of these `rows` as `right` does.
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

# What leads to a node, in words: one condition for each variable.
path_conditions <- function(node, rule, frame) {
  path <- rev(node %/% 2^seq_len(floor(log2(node))))
  right <- c(path[-1], node)[seq_along(path)] %% 2 == 1
  variables <- vapply(rule$nodes[path], `[[`, character(1), "variable")
  vapply(unique(variables), function(name) {
    own <- variables == name
    condition_on(name, rule$nodes[path[own]], right[own], frame[[name]], rule)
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
    kept <- rule$recipe$indicators[[name]][if (is.numeric(kept)) kept + 1] %||% in_own_units(kept, rule$units[[name]])
    return(paste(label, "=", listing(as.character(kept), "or", Inf)))
  }
  cuts <- vapply(splits, `[[`, numeric(1), "cut")
  ends <- lapply(list(max(cuts[right], -Inf), min(cuts[!right], Inf)), function(cut) {
    if (is.finite(cut)) in_own_units(cut, rule$units[[name]])
  })
  if (is.null(ends[[2]])) {
    paste(label, ">=", ends[[1]])
  } else {
    paste(c(ends[[1]], if (!is.null(ends[[1]])) "<=", label, "<", ends[[2]]), collapse = " ")
  }
}

# A number as the date or duration that `like` is.
in_own_units <- function(x, like) {
  if (is.null(like)) {
    return(if (is.numeric(x)) format(x, digits = 15, scientific = 8) else x)
  }
  show_quantity(`attributes<-`(if (inherits(like, "Date")) ceiling(x) else x, attributes(like)))
}

#' @export
settle_rule.pats_rule <- function(fit, j, scores) {
  fit
}
