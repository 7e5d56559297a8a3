# Finds the tailoring profiles that have few patients in an arm.

# The tailoring profiles that have a coefficient of their own, and under ten patients in an arm: a data frame of
# `profile`, `arm` and `count`, or NULL. The profiles are the cells of profile_sets(). Only the `informative` rows
# are counted (NULL for all), and the rows of one `unit` count once.
thin_profiles <- function(design, received, levels, informative, jointly, unit) {
  frame <- design$frame
  found <- lapply(profile_sets(design$recipe, frame, jointly), function(set) {
    cell <- if (length(set) == 0) 1L else as.integer(group_numbers(frame[set], length(received)))
    cells <- max(cell)
    cell_and_arm <- take_rows(cell + cells * as.integer(received), informative)
    counts <- count_units(cell_and_arm, cells * length(levels), take_rows(unit, informative))
    thin <- which(counts < 10)
    if (length(thin) > 0) {
      values <- lapply(frame[set], `[`, match((thin - 1) %% cells + 1, cell))
      data.frame(
        profile = describe_cells(values, design$recipe, length(thin)),
        arm = as.character(levels)[(thin - 1) %/% cells + 1], count = counts[thin]
      )
    }
  })
  if (any(lengths(found) > 0)) do.call(rbind, found)
}

# The sets of a `frame`'s variables, by position, whose cells have a coefficient of their own: no variable, each term's
# categorical variables and, if `jointly`, all the variables together.
profile_sets <- function(recipe, frame, jointly) {
  uses <- attr(recipe$terms, "factors")
  categorical <- seq_along(frame)[vapply(frame, function(x) is.factor(x) || is_two_valued(x), logical(1))]
  sets <- lapply(seq_along(attr(recipe$terms, "order")), function(term) categorical[uses[categorical, term] > 0])
  unique.default(c(list(integer()), sets, if (jointly) list(which(!vapply(frame, is.matrix, logical(1))))))
}

# Names `n` cells by their `values` in a design's frame, in the user's coding.
describe_cells <- function(values, recipe, n) {
  for (name in intersect(names(values), names(recipe$indicators))) {
    values[[name]] <- recipe$indicators[[name]][values[[name]] + 1]
  }
  describe_profiles(values, n)
}

# The table of thin_profiles() for the leaves of a tree.
thin_leaves <- function(stage, fit, j) {
  labels <- leaf_labels(stage$rule, " and ")
  estimating <- !(stage$rule$searched %||% logical(length(stage$rule$leaf)))
  empty <- setdiff(seq_along(labels), stage$rule$leaf[estimating])
  if (length(empty) > 0) {
    stop_pats(
      "inestimable", locate(at(j, "holdout"), "nobody is held out in the leaf ", show_names(labels[empty]), "."),
      "Hold out more patients, or raise `min_size`."
    )
  }
  informative <- estimating & (at_stage(outcome_observed(fit), stage) %||% 1) == 1
  counts <- count_units(
    (stage$rule$leaf + length(labels) * stage_received(fit, j))[informative], length(labels) * length(stage$levels),
    at_stage(thin_units(fit)$unit, stage)[informative]
  )
  thin <- data.frame(profile = labels, arm = rep(as.character(stage$levels), each = length(labels)), count = counts)
  thin[counts < 10, ]
}

# How many units have a row in each of the `cells`. To save time, a cell that must have ten or more units gets its
# number of rows instead.
count_units <- function(cell, cells, unit) {
  counts <- tabulate(cell, cells)
  if (length(unit) == 0) {
    return(counts)
  }
  doubtful <- counts < 10 * max(tabulate(unit))
  rows <- which(doubtful[cell])
  rows <- rows[!duplicated(cell[rows] + as.double(cells) * unit[rows])]
  ifelse(doubtful, tabulate(cell[rows], cells), counts)
}
