# The integrate estimators' empirical and kernel densities, which average the full blip over groups of patients who have
# the same, or nearby, values of the tailoring variables.

max_kernel_points <- 1000

# The stage's `rule`, and the reduction's `input` for the core. `tailor` is from new_design().
grouped_rule <- function(tailor, stage, context, options) {
  n <- length(context$rows)
  where <- at(context$j, "tailor")
  coordinates <- group_coordinates(tailor$recipe, tailor$frame, context$data)
  rule <- new_rule(options$density, tailor$recipe)
  if (rule$type == "kernel") {
    grid <- kernel_grid(coordinates, context$weights %||% rep(1, n), options$bandwidth, where)
    rule[names(grid)] <- grid
    coordinates <- round_to_grid(coordinates, rule$spacing)
  }
  group <- group_numbers(coordinates, n)
  rule$groups <- lapply(coordinates, `[`, !duplicated(group))
  rule$count <- max(group)
  input <- list(type = rule$type, group = pad(group - 1, stage$eligible, fill = rule$count))
  if (rule$type == "kernel") {
    # Patients with no decision form one more group, in a stratum of its own.
    extra <- if (!is.null(stage$eligible)) 0
    input$stratum <- c(
      group_numbers(rule$groups[setdiff(names(coordinates), names(rule$bandwidth))], rule$count), extra
    )
    input$points <- lapply(names(rule$bandwidth), function(name) c(rule$groups[[name]] / rule$bandwidth[[name]], extra))
  } else {
    check_group_sizes(tabulate(group), names(coordinates), where)
    # If `tailor` has a coefficient for each group, it reproduces the groups' averages, so the rule is linear.
    if (rule$count == length(tailor$columns)) {
      rule <- new_rule("linear", tailor$recipe)
    }
  }
  list(rule = rule, input = input)
}

# The variables that define a group. A basis such as ns(age) stands for `age`.
group_coordinates <- function(recipe, frame, data) {
  coordinates <- list()
  variables <- term_variables(recipe$terms)
  for (i in seq_along(frame)) {
    raw <- data[intersect(symbols_in(variables[[i]]), names(data))]
    if (!is.matrix(frame[[i]])) {
      coordinates[names(frame)[i]] <- frame[i]
    } else if (all(vapply(raw, function(x) is.numeric(x) && !is.matrix(x), logical(1)))) {
      coordinates[names(raw)] <- raw
    } else {
      coordinates[paste0(names(frame)[i], seq_len(ncol(frame[[i]])))] <- lapply(asplit(frame[[i]], 2), as.vector)
    }
  }
  coordinates
}

check_group_sizes <- function(sizes, names, where) {
  alone <- sum(sizes == 1)
  problem <- locate(
    where, show_count(alone), " of ", show_count(sum(sizes), "patient"), " share their values of ", show_names(names),
    " with no other patient, so `density = \"empirical\"` has nobody else to average their blips over."
  )
  remedy <- "For continuous tailoring variables use `density = \"kernel\"`, or a CE estimator."
  if (alone > sum(sizes) / 2) {
    stop_pats("density", problem, remedy)
  }
  if (alone > sum(sizes) / 20) {
    warn_pats("density", problem, remedy)
  }
}

# Chooses the bandwidths. The kernel compares every pair of distinct points, so if there are too many, this also chooses
# the `spacing` of a grid to round them to.
kernel_grid <- function(coordinates, weights, bandwidth, where) {
  continuous <- names(Filter(function(x) is.numeric(x) && length(unique(x)) > 10, coordinates))
  size <- if (all(weights == round(weights))) sum(weights) else length(weights)
  # The bandwidth undersmooths: it shrinks faster than is best for estimating a curve, so that the smoothing bias of the
  # coefficients vanishes faster than their standard error.
  bandwidths <- vapply(coordinates[continuous], function(x) {
    sqrt(stats::weighted.mean((x - stats::weighted.mean(x, weights))^2, weights))
  }, numeric(1)) * size^(-1 / (length(continuous) + 2))
  user_set <- intersect(names(bandwidth), names(Filter(is.numeric, coordinates)))
  bandwidths[user_set] <- bandwidth[user_set]

  count_points <- function(spacing) max(group_numbers(round_to_grid(coordinates, spacing), length(weights)))
  discrete <- coordinates[setdiff(names(coordinates), names(bandwidths))]
  spacing <- bandwidths * 0
  for (fraction in 1.5^(-8:12)) {
    if (count_points(spacing) <= max_kernel_points) {
      if (any(spacing[user_set] > bandwidths[user_set])) {
        warn_pats(
          "density",
          locate(
            where, "the bandwidth was widened to the spacing of the kernel's grid, ",
            listing(signif(spacing[user_set], 3)), "."
          )
        )
      }
      return(list(bandwidth = pmax(bandwidths, spacing), spacing = spacing))
    }
    spacing <- bandwidths * fraction
  }
  stop_pats(
    "density",
    locate(
      where, "the kernel is limited to ", show_count(max_kernel_points), " points, too few for ",
      show_names(c(names(discrete), names(bandwidths))), "."
    ),
    "Use fewer tailoring variables, or use a CE estimator."
  )
}

round_to_grid <- function(coordinates, spacing) {
  for (name in names(spacing)[spacing > 0]) {
    coordinates[[name]] <- round(coordinates[[name]] / spacing[[name]]) * spacing[[name]]
  }
  coordinates
}

# For each point, the first of the fit's groups that has the same values of the variables that are not smoothed.
matching_groups <- function(rule, coordinates, n, where) {
  exact <- setdiff(names(rule$groups), names(rule$bandwidth))
  found <- match_rows(coordinates[exact], n, rule$groups[exact], rule$count)
  if (anyNA(found)) {
    values <- vapply(coordinates[exact], function(x) show_values(x[which(is.na(found))[1]]), character(1))
    stop_pats(
      "unseen_level",
      locate(
        where, "no patient in the fit has ", listing(paste(backticked(exact), "=", values)),
        ", so there is nothing to average."
      ),
      "A CE estimator, or `density = \"marginal\"`, can predict for new combinations."
    )
  }
  found
}

# The weight of each fitted group (columns) for each new point (rows).
kernel_weights <- function(rule, coordinates, n, where) {
  coordinates <- round_to_grid(coordinates, rule$spacing)
  strata <- matching_groups(rule, rule$groups, rule$count, where)
  squared_distance <- ifelse(outer(matching_groups(rule, coordinates, n, where), strata, `==`), 0, Inf)
  for (name in names(rule$bandwidth)) {
    squared_distance <- squared_distance +
      (outer(coordinates[[name]], rule$groups[[name]], `-`) / rule$bandwidth[[name]])^2
  }
  # Subtracting each row's minimum keeps the weights from all underflowing to zero at a point far from the data.
  exp(-0.5 * (squared_distance - apply(squared_distance, 1, min)))
}
