# Evaluates a stage's partial blip, and its uncertainty, at new profiles.

# The columns that a stage's rule reads.
rule_variables <- function(fit, j) {
  as.character(intersect(term_symbols(fit$stages[[j]]$rule$recipe$terms), names(fit$columns)))
}

# A data frame of `estimate` and, with a `level`, `std.error`, `conf.low` and
# `conf.high`. `profiles` is a list of `n` values of the rule's variables.
blip_at <- function(fit, j, profiles, n, level = NULL, type = NULL) {
  rule <- fit$stages[[j]]$rule
  where <- at(j, "newdata")
  training <- stage_data(fit, j)
  frame <- recipe_frame(rule$recipe, training, profiles, n, where)
  complete <- which(!Reduce(`|`, lapply(frame, is_missing), logical(n)))
  Map(function(x, name) check_finite(take_rows(x, complete), name, where, complete), frame, names(frame))
  spread <- if (!is.null(level)) rule_uncertainty(fit, j, type)

  # Each distinct profile is evaluated once, in blocks that bound the memory.
  key <- unlist(lapply(profiles, function(x) if (is.matrix(x)) asplit(x, 2) else list(x)), recursive = FALSE)
  profile <- group_numbers(lapply(key, `[`, complete), length(complete))
  distinct <- complete[!duplicated(profile)]
  size <- if (is.null(spread$replicates) && rule$type != "kernel") 100000 else 1000
  blocks <- lapply(split(distinct, (seq_along(distinct) - 1) %/% size), function(rows) {
    take <- function(columns) lapply(columns, take_rows, rows)
    form <- blip_form(fit$stages[[j]], training, take(profiles), take(frame), length(rows), where)
    estimate <- drop(form$at(rule$parameters %||% fit$stages[[j]]$coefficients))
    if (is.null(level)) cbind(estimate) else blip_interval(estimate, form, spread, level)
  })
  names <- c("estimate", if (!is.null(level)) c("std.error", "conf.low", "conf.high"))
  result <- matrix(NA_real_, n, length(names), dimnames = list(NULL, names))
  if (length(complete) > 0) {
    result[complete, ] <- do.call(rbind, blocks)[profile, ]
  }
  as.data.frame(result)
}

# `at` maps the rule's parameters, a set to each column, to the profiles' blips.
# `variance` does the same for the sandwich variance.
blip_form <- function(stage, training, profiles, frame, n, where) {
  rule <- stage$rule
  if (rule$type %in% c("linear", "marginal")) {
    columns <- if (rule$type == "linear") {
      design_columns(rule$recipe, frame, n, where)
    } else {
      others <- setdiff(intersect(term_symbols(stage$blip_recipe$terms), names(training)), rule$held)
      anchored_columns(stage$blip_recipe, training, profiles, others, rule$anchors, n, where)
    }
    design <- as_matrix(columns)
    return(list(at = function(x) design %*% x, variance = function(v) rowSums((design %*% v) * design)))
  }
  coordinates <- group_coordinates(rule$recipe, frame, profiles)
  # The parameters are each group's sum, then each group's weight.
  ratio <- function(x, pool) {
    x <- as.matrix(x)
    pool(x[seq_len(rule$count), , drop = FALSE]) / pool(x[nrow(x) / 2 + seq_len(rule$count), , drop = FALSE])
  }
  if (rule$type == "kernel") {
    weights <- kernel_weights(rule, coordinates, n, where)
    return(list(at = function(x) ratio(x, function(part) weights %*% part)))
  }
  group <- matching_groups(rule, coordinates, n, where)
  list(at = function(x) ratio(x, function(part) part[group, , drop = FALSE]), variance = function(v) v[group])
}

# Replicates of the rule's parameters, or their variance.
rule_uncertainty <- function(fit, j, type) {
  type <- interval_type(fit, type)
  rule <- fit$stages[[j]]$rule
  source <- variance_source(fit, type)
  if (source == "bootstrap") {
    replicates <- if (rule$type == "linear") {
      fit$inference$replicates[, stage_positions(fit, j), drop = FALSE]
    } else {
      fit$inference$rules[[j]]
    }
    return(list(type = type, replicates = t(replicates[stats::complete.cases(replicates), , drop = FALSE])))
  }
  df <- interval_df(fit, type)
  if (rule$type %in% c("linear", "kernel")) {
    positions <- stage_positions(fit, j)
    return(list(df = df, variance = variance_of_type(fit, source)$covariance[positions, positions, drop = FALSE]))
  }
  if (source == "jackknife") {
    replicates <- t(rule_replicates(fit, jackknife_replicates(fit, rules = TRUE))[[j]])
    return(list(type = "wald", df = df, replicates = replicates, factor = jackknife_factor(ncol(replicates)) * (fit$variance$factor %||% 1)))
  }
  variance <- core_rule_variance(fit$input, j)
  list(df = df, variance = if (rule$type == "marginal") variance[[1]] else unlist(variance))
}

blip_interval <- function(estimate, form, spread, level) {
  if (is.null(spread$replicates)) {
    error <- sqrt(pmax(form$variance(spread$variance), 0))
    return(cbind(estimate, error, interval_limits(estimate, error, NULL, level, "wald", spread$df)))
  }
  draws <- t(form$at(spread$replicates))
  error <- apply(draws, 2, stats::sd, na.rm = TRUE) * sqrt(spread$factor %||% 1)
  cbind(estimate, error, interval_limits(estimate, error, draws, level, spread$type, spread$df %||% Inf))
}

is_continuous <- function(x) {
  !is.factor(x) && !is.character(x) && length(unique(x)) > 10
}

# The observed combinations of the discrete variables, in order and with their
# number of patients, crossed with `values(x)` of each continuous variable.
tailoring_profiles <- function(fit, j, values) {
  columns <- stage_data(fit, j)[rule_variables(fit, j)]
  if (any(vapply(columns, is.matrix, logical(1)))) {
    stop_pats(
      "profiles", paste0(at(j, "tailor"), "a tailoring variable is a matrix."), "Give the profiles as `newdata`."
    )
  }
  # A group's average exists only at the values that were observed.
  exact <- setdiff(names(fit$stages[[j]]$rule$groups), names(fit$stages[[j]]$rule$bandwidth))
  continuous <- setdiff(names(Filter(is_continuous, columns)), exact)
  discrete <- columns[setdiff(names(columns), continuous)]
  group <- group_numbers(discrete, length(at_stage(fit$rows, fit$stages[[j]])))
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

describe_profiles <- function(columns, n) {
  if (length(columns) == 0) {
    return(rep("everyone", n))
  }
  do.call(paste, c(unname(Map(paste, names(columns), "=", lapply(columns, show_quantity))), sep = ", "))
}

check_profile_count <- function(count, continuous, j) {
  if (count > 1e5 && length(continuous) > 0) {
    stop_pats(
      "profiles",
      paste0(
        at(j, "tailor"), "crossing the values of ", show_names(continuous), " would give ", show_count(count),
        " profiles, and the limit is 100,000."
      ),
      "Give the profiles that you want as `newdata`."
    )
  }
}
