# The default profiles (values of the tailoring variables) at which a rule's effects are shown.

# The observed combinations of the discrete variables, in order and with their
# number of patients, crossed with `values(x)` of each continuous variable.
tailoring_profiles <- function(fit, j, values) {
  population <- rule_population(fit, j)
  columns <- population$columns[rule_variables(fit, j)]
  if (any(vapply(columns, is.matrix, logical(1)))) {
    stop_pats(
      "profiles", locate(at(j, "tailor"), "a tailoring variable is a matrix."), "Give the profiles as `newdata`."
    )
  }
  # A rule of groups has averages only at the observed values of the variables that it does not smooth over.
  exact <- setdiff(names(fit$stages[[j]]$rule$groups), names(fit$stages[[j]]$rule$bandwidth))
  continuous <- setdiff(names(Filter(is_continuous, columns)), exact)
  discrete <- columns[setdiff(names(columns), continuous)]
  group <- group_numbers(discrete, population$size)
  first <- which(!duplicated(group))
  first <- first[do.call(order, c(unname(lapply(discrete, `[`, first)), list(first)))]

  grid <- Map(values, columns[continuous], continuous)
  check_profile_count(length(first) * prod(as.numeric(lengths(grid))), continuous, j)
  index <- expand.grid(c(unname(lapply(grid, seq_along)), list(seq_along(first))))
  rows <- first[index[[ncol(index)]]]
  profiles <- c(lapply(discrete, `[`, rows), Map(`[`, grid, index[seq_along(grid)]))[names(columns)]
  list(
    columns = profiles, size = length(rows), continuous = continuous,
    patients = if (length(continuous) == 0) tabulate(group)[group[rows]] else rep(NA_integer_, length(rows))
  )
}

check_profile_count <- function(count, continuous, j) {
  if (count > 1e5 && length(continuous) > 0) {
    stop_pats(
      "profiles",
      locate(
        at(j, "tailor"), "crossing the values of ", show_names(continuous), " would give ", show_count(count),
        " profiles, and the limit is 100,000."
      ),
      "Give the profiles that you want as `newdata`."
    )
  }
}
