# Finds the tailoring profiles that have few patients in an arm.

# The tailoring profiles that have a coefficient of their own, and under ten
# patients in an arm: a data frame of `profile`, `arm` and `count`. They are the
# cells of each term's categorical variables or, `jointly`, of all the variables.
# Only the patients who are `seen`, if that is given, count. The rows of one `unit` count once.
thin_profiles <- function(design, received, levels, seen, jointly, unit) {
  frame <- design$frame
  uses <- attr(design$recipe$terms, "factors")
  categorical <- seq_along(frame)[vapply(frame, function(x) is.factor(x) || is_two_valued(x), logical(1))]
  sets <- lapply(seq_along(attr(design$recipe$terms, "order")), function(term) categorical[uses[categorical, term] > 0])
  sets <- unique(c(list(integer()), sets, if (jointly) list(which(!vapply(frame, is.matrix, logical(1))))))
  found <- lapply(sets, function(set) {
    cell <- if (length(set) == 0) 1 else group_numbers(frame[set], length(received))
    cells <- max(cell)
    counts <- count_units(take_rows(cell + cells * received, seen), cells * length(levels), take_rows(unit, seen))
    thin <- which(counts < 10)
    if (length(thin) > 0) {
      values <- lapply(frame[set], `[`, match((thin - 1) %% cells + 1, cell))
      for (name in intersect(names(values), names(design$recipe$indicators))) {
        values[[name]] <- design$recipe$indicators[[name]][values[[name]] + 1]
      }
      data.frame(
        profile = describe_profiles(values, length(thin)), arm = as.character(levels)[(thin - 1) %/% cells + 1],
        count = counts[thin]
      )
    }
  })
  if (any(lengths(found) > 0)) do.call(rbind, found)
}

# How many units have a row in each of the `cells`. It is exact under ten.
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
  seen <- estimating & (at_stage(outcome_observed(fit), stage) %||% 1) == 1
  counts <- count_units(
    (stage$rule$leaf + length(labels) * stage_received(fit, j))[seen], length(labels) * length(stage$levels),
    at_stage(thin_units(fit)$unit, stage)[seen]
  )
  thin <- data.frame(profile = labels, arm = rep(as.character(stage$levels), each = length(labels)), count = counts)
  thin[counts < 10, ]
}
