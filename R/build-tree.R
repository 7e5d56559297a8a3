# Bins each variable for the core's search for a tree, and describes the numbers that the search returns.

# The limit on a search's operations: about two minutes on one processor.
max_search_work <- 1e11

# The `tree` of a stage's input. `design` is that of its formula, and `context` is as in add_tailoring(). Whole case
# weights count as that many patients, and with other weights each row is one patient. `per_weight` converts a row's
# case weight to its number of patients. grow_tree() may add the `reduction` whose scores are searched.
tree_input <- function(design, settings, stage, context) {
  n <- length(context$rows)
  whole <- all(context$weights == round(context$weights %||% 0))
  patients <- (if (whole) context$weights %||% rep(1, n) else rep(1, n)) * !(context$held %||% FALSE)
  where <- at(context$j, "tailor")
  binnings <- unlist(Map(function(x, name) {
    binned_variable(x, name, is.ordered(context$data[[name]]), patients, settings$bins, where)
  }, design$frame, names(design$frame)), recursive = FALSE, use.names = FALSE)
  binnings <- Filter(function(binning) binning$count > 1, binnings)
  counts <- vapply(binnings, `[[`, numeric(1), "count")
  check_search_size(counts, settings$depth, n, length(stage$levels), where)
  min_size <- settings$min_size %||% max(20, ceiling(0.05 * sum(patients)))
  if (2 * min_size > sum(patients)) {
    warn_pats(
      "tree", locate(where, show_row_count(sum(patients)), " are too few for two leaves of ", min_size, "."),
      "The tree is one leaf. To allow more, lower `min_size`."
    )
  }
  list(
    bins = lapply(binnings, function(binning) pad(binning$bin, stage$eligible)), counts = counts,
    depth = settings$depth, min_size = min_size, prune = settings[["prune"]],
    per_weight = pad(if (whole) rep(1, n) else 1 / context$weights, stage$eligible),
    variables = vapply(binnings, `[[`, character(1), "name")
  )
}

# The ways of binning a variable. Each has every patient's `bin`, counted from 0, and the `count` of bins. A number or
# an ordered factor has one way. An unordered factor has one for each division of its levels in two or, with over six
# levels, for each level against the rest.
binned_variable <- function(x, name, ordered, patients, bins, where) {
  if (is.matrix(x)) {
    stop_pats("formula", locate(where, backticked(name), " has several columns."), "Give the untransformed variable.")
  }
  if (is.factor(x) && !ordered) {
    levels <- seq_len(nlevels(x))
    sets <- if (nlevels(x) > 6) {
      as.list(levels)
    } else {
      lapply(seq_len(2^(nlevels(x) - 1) - 1), function(k) 1 + which(bitwAnd(k, 2^(levels - 1)) > 0))
    }
    return(lapply(sets, function(set) list(name = name, bin = (levels %in% set)[x] + 0, count = 2)))
  }
  x <- as.double(x)
  ends <- bin_ends(x, patients, bins)
  list(list(name = name, bin = findInterval(x, ends, left.open = TRUE) + 0, count = length(ends) + 1))
}

# The largest value of each bin but the last.
bin_ends <- function(x, patients, bins) {
  sorted <- order(x, method = "radix")
  sorted <- sorted[patients[sorted] > 0]
  x <- x[sorted]
  ends <- x[c(x[-1] != x[-length(x)], FALSE)]
  if (length(ends) < bins) {
    return(ends)
  }
  below <- cumsum(patients[sorted])
  ends <- unique(x[1 + findInterval(seq_len(bins - 1) * below[length(x)] / bins, below, left.open = TRUE)])
  ends[ends < x[length(x)]]
}

check_search_size <- function(counts, depth, rows, arms, where) {
  work <- arms * (sum(counts)^max(depth, 2) * (depth > 1) + rows * length(counts)^depth)
  remedy <- "Lower `depth` or `bins`, or give the tree fewer variables."
  if (work > max_search_work) {
    stop_pats(
      "too_wide",
      locate(
        where, "a search of depth ", depth, " over ", show_count(sum(counts - 1), "cut"), " would take ",
        show_count(signif(work / max_search_work, 2)), " times as long as the limit, which is a few minutes."
      ),
      remedy
    )
  }
  widest <- if (depth == 3) sum(counts) else max(counts, 0)
  check_memory(
    8 * arms * widest^(1 + (depth > 1)) * thread_count(read_threads()), locate(where, "the search"),
    remedy
  )
}

# The length of a tree as the core returns it. Each node has three numbers: the variable that it splits on (0 for a
# leaf), the last bin that goes left, and its treatment.
tree_length <- function(search) {
  3 * (2^(search$depth + 1) - 1)
}

# The leaf node of each patient. `found` has a column of those three numbers for each node, and `tree` is from
# tree_input().
binned_nodes <- function(found, tree) {
  nodes <- lapply(seq_len(ncol(found)), function(k) if (found[1, k] > 0) found[, k])
  descend(nodes, length(tree$per_weight), function(split, rows) tree$bins[[split[1]]][rows] > split[2])
}
