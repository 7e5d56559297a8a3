# Finds the subgroups whose outcome never varies within an arm. Their residuals are all zero, or nearly so, and every
# variance and bootstrap then gives their effect an interval of little or no width.

# The subgroups are the cells of profile_sets(), or a tree's leaves. An arm of one counts as constant if its two or more
# patients all have the same outcome, and so do those of another arm; all doses are one arm, which needs no other.
#
# Returns an entry for each set that has such cells: their `values` and `labels`; the `arms` that are constant, as a
# logical matrix with a row for each cell; and how many `patients` those arms have.
constant_subgroups <- function(fit, j) {
  # No subgroup is constant unless some outcomes are equal. In a small study that is quicker to check.
  if (row_count(fit) <= 10000 && !anyDuplicated(outcome_values(fit))) {
    return(list())
  }
  stage <- fit$stages[[j]]
  used <- if (!is.null(outcome_observed(fit) %||% held_out(fit))) {
    at_stage((outcome_observed(fit) %||% 1) * (held_out(fit) %||% 1) != 0, stage)
  }
  outcome <- take_rows(at_stage(outcome_values(fit), stage), used)
  arm <- take_rows(treatment_arm(stage, stage_received(fit, j)), used)
  arms <- max(1, length(stage$levels))
  frame <- lapply(subgroup_frame(fit, j), take_rows, used)
  sets <- if (has_leaves(stage)) list(1) else profile_sets(stage$rule$recipe, frame, stage$rule$type == "empirical")
  # The whole sample is a subgroup only if the rule has no others.
  found <- lapply(if (length(sets) > 1) sets[-1] else sets, function(set) {
    if (length(set) == 0 && varies_early(outcome, arm, arms)) {
      return(NULL)
    }
    cell <- if (length(set) == 0) 1 else group_numbers(frame[set], length(outcome))
    size <- max(cell) * arms
    key <- as.integer(cell + max(cell) * arm)
    counts <- matrix(tabulate(key, size), ncol = arms)
    last <- replace(numeric(size), key, outcome)
    constant <- counts > 1 & tabulate(key[outcome != last[key]], size) == 0
    cells <- which(rowSums(constant) >= min(2, arms))
    if (length(cells) > 0) {
      values <- lapply(frame[set], `[`, match(cells, cell))
      labels <- if (has_leaves(stage)) leaf_labels(stage$rule, " and ")[values$leaf]
      list(
        values = values, labels = labels %||% describe_cells(values, stage$rule$recipe, length(cells)),
        arms = constant[cells, , drop = FALSE], patients = rowSums(counts * constant)[cells]
      )
    }
  })
  Filter(Negate(is.null), found)
}

# Whether the first rows alone show that the outcome varies within each of the `arms`.
varies_early <- function(outcome, arm, arms) {
  first <- seq_len(min(length(outcome), 200))
  varies <- function(code) length(unique(outcome[first][arm[first] == code])) > 1
  all(vapply(seq_len(arms) - 1, varies, logical(1)))
}

# The variables that define subgroups, for `n` `profiles` or, if those are NULL, for the stage's patients.
subgroup_frame <- function(fit, j, profiles = NULL, n = length(stage_received(fit, j))) {
  rule <- fit$stages[[j]]$rule
  if (has_leaves(fit$stages[[j]])) {
    return(list(leaf = if (is.null(profiles)) rule$leaf else leaf_at(fit, j, profiles, n)))
  }
  data <- read_profiles(fit, j, NULL)
  if (!is.null(profiles)) {
    return(recipe_frame(rule$recipe, data, profiles, n, at(j, "newdata")))
  }
  names <- vapply(term_variables(rule$recipe$terms), variable_name, character(1))
  stats::setNames(nm = names, Map(function(variable, name) {
    value <- evaluate_variable(variable, data, environment(rule$recipe$terms), n, at(j))
    encode_variable(value, name, rule$recipe, at(j))
  }, rule$recipe$variables, names))
}

# A function of coded treatments, one or one for each of the `profiles` of subgroup_frame(). It says whether that
# profile is in a subgroup in which the treatment's arm is constant.
constant_under <- function(fit, j, profiles = NULL, n = length(stage_received(fit, j))) {
  sets <- constant_subgroups(fit, j)
  frame <- if (length(sets) > 0) subgroup_frame(fit, j, profiles, n)
  cells <- lapply(sets, function(set) {
    count <- length(set$labels)
    group <- group_numbers(Map(c, set$values, frame[names(set$values)]), count + n)
    match(group[-seq_len(count)], group[seq_len(count)])
  })
  function(treatment) {
    arm <- 1 + treatment_arm(fit$stages[[j]], rep_len(treatment, n))
    Reduce(`|`, Map(function(set, cell) set$arms[cbind(cell, arm)] %in% TRUE, sets, cells), logical(n))
  }
}

# The positions of the coefficients that only such subgroups estimate, such as the effect at a factor's first level.
constant_positions <- function(fit) {
  unlist(lapply(seq_along(fit$stages), function(j) {
    constant <- constant_under(fit, j)
    designs <- blip_designs(fit, j)
    theirs <- lapply(seq_along(designs), function(part) {
      rows <- constant(part) & constant(0)
      if (!any(rows)) {
        return(logical(length(designs[[part]])))
      }
      design <- at_stage(as_matrix(designs[[part]]), fit$stages[[j]])
      estimable_columns(design[rows, , drop = FALSE]) & !estimable_columns(design[!rows, , drop = FALSE])
    })
    stage_positions(fit, j)[unlist(theirs)]
  }))
}

# Whether each column of a design is no combination of the others.
estimable_columns <- function(design) {
  if (!any(design != 0)) {
    return(logical(ncol(design)))
  }
  whole <- qr(design)
  root <- qr.R(whole)[seq_len(whole$rank), order(whole$pivot), drop = FALSE]
  vapply(seq_len(ncol(root)), function(k) qr(root[, -k, drop = FALSE])$rank < whole$rank, logical(1))
}
