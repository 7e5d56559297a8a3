# The CE and integrate reductions over a target population. Either is then a fixed linear map of the full blip's
# coefficients, which is worked out here by reducing each column of the blip's design.

# `reduce` is the reduction's own step, from reduction_of(), which is applied to the target's patients.
add_target <- function(built, context, options, reduce) {
  where <- at(NULL, "target")
  n <- nrow(options$target)
  check_target_size(built$input, n)
  recipes <- list(blip = built$stage$blip_recipe, tailor = built$reported$recipe)
  names <- intersect(unlist(lapply(recipes, function(recipe) term_symbols(recipe$terms))), names(context$data))
  data <- read_like(options$target, context$data[names], where, "`target`", as_typed = FALSE)
  Map(check_finite, data, names, where, list(seq_len(n)))
  designs <- lapply(recipes, function(recipe) {
    frame <- recipe_frame(recipe, context$data, data, n, where)
    Map(check_finite, frame, names(frame), where, list(seq_len(n)))
    list(columns = design_columns(recipe, frame, n, where), frame = frame, recipe = recipe)
  })
  report_target_range(data, context$data, where)

  on_target <- list(
    stage = replace(built$stage, "eligible", list(NULL)), input = built$input, reported = designs$tailor
  )
  on_target <- reduce(on_target, list(data = data, rows = seq_len(n), j = 1), options)
  averaging <- c(
    lapply(designs, function(design) as_matrix(design$columns)), list(reduction = on_target$input$reduction)
  )
  built$stage[c("rule", "target")] <- list(on_target$stage$rule, list(columns = data, size = n, averaging = averaging))
  built$stage$target$sample <- if (inherits(options$target, "pats_target_sample")) TRUE
  built$input$reduction <- target_map(
    part_designs(built$input, "blip"), part_designs(built$input), averaging, on_target$stage$rule
  )
  built
}

# The core's input for the map from the full blip's coefficients to the partial blip's, and then to the rule's
# parameters. `full` and `partial` are the designs of the blip's parts. `averaging` has the target's `blip` and `tailor`
# matrices, and the `reduction`'s input. `counts` says how often each of the target's rows is in a resample.
target_map <- function(full, partial, averaging, rule, counts = rep(1, nrow(averaging$blip))) {
  blip <- averaging$blip
  averaged <- average_columns(averaging, rule, counts)
  parts <- Map(function(full, partial) {
    columns <- match(names(full), colnames(blip))
    decomposition <- qr(averaging$tailor[, names(partial), drop = FALSE] * sqrt(counts))
    if (decomposition$rank < length(partial)) {
      terms <- show_names(names(partial)[decomposition$pivot[-seq_len(decomposition$rank)]])
      stop_pats(
        "inestimable", locate(at(NULL, "target"), terms, " is constant there, or collinear with earlier terms."),
        "Leave it out of `tailor`."
      )
    }
    parameters <- if (rule$type == "marginal") columns else seq_len(nrow(averaged$rule))
    list(
      coefficients = qr.coef(decomposition, averaged$values[, columns, drop = FALSE] * sqrt(counts)),
      rule = averaged$rule[parameters, columns, drop = FALSE]
    )
  }, full, partial)
  rules <- block_diagonal(lapply(parts, `[[`, "rule"))
  map <- rbind(block_diagonal(lapply(parts, `[[`, "coefficients")), rules)
  firsts <- length(averaged$offset) * (seq_along(parts) - 1)
  groups <- seq_len(rule$count %||% 0) - 1
  list(
    type = "target", map = lapply(seq_len(ncol(map)), function(k) map[, k]),
    offset = rep_len(averaged$offset, nrow(rules)),
    sets = if (rule$type == "marginal") list(seq_len(nrow(rules)) - 1) else lapply(groups, `+`, firsts)
  )
}

# Averages each blip column in the target. `values` has the averages by row. The rule's parameters are `offset` plus the
# matrix `rule` times the full blip's coefficients.
average_columns <- function(averaging, rule, counts) {
  blip <- averaging$blip
  reduction <- averaging$reduction
  none <- blip[0, , drop = FALSE]
  if (reduction$type == "ce") {
    return(list(values = blip, rule = none, offset = 0))
  }
  if (reduction$type == "marginal") {
    means <- diag(colMeans(as_matrix(reduction$averaged) * counts), ncol(blip))
    return(list(values = as_matrix(reduction$held) %*% means, rule = means, offset = 0))
  }
  sums <- rowsum(blip * counts, reduction$group)
  sizes <- as.vector(rowsum(counts, reduction$group))
  if (reduction$type == "kernel") {
    kernel <- averaging$kernel %||% target_kernel(rule)
    # A group that a resample lacks has no weight, and any finite mean will do.
    means <- kernel %*% sums / pmax(drop(kernel %*% sizes), 1)
  } else {
    sums <- means <- sums / pmax(sizes, 1)
    sizes <- pmin(sizes, 1)
  }
  list(
    values = means[reduction$group + 1, , drop = FALSE], offset = c(0 * sizes, sizes),
    rule = if (rule$type == "linear") none else rbind(sums, 0 * sums)
  )
}

target_kernel <- function(rule) {
  kernel_weights(rule, rule$groups, rule$count, at(NULL, "target"))
}

# The memory counted is that of the designs, the target's averages, and their decompositions and influence functions.
check_target_size <- function(input, rows) {
  columns <- length(unlist(c(part_designs(input, "blip"), part_designs(input)), recursive = FALSE))
  check_memory(
    8 * rows * (10 + 6 * columns), locate(at(NULL, "target"), "averaging over ", show_count(rows, "row")),
    "Draw some of its rows at random, and pass them in `target_sample()`."
  )
}

report_target_range <- function(target, study_data, where) {
  beyond <- vapply(names(target), function(name) {
    if (is.factor(study_data[[name]]) || !is.numeric(unclass(study_data[[name]]))) {
      return(0)
    }
    ends <- range(as.double(study_data[[name]]))
    distance <- pmax(ends[1] - as.double(target[[name]]), as.double(target[[name]]) - ends[2])
    # Even in the study's own population a few patients fall just outside its range, so that alone gets no warning.
    outside <- mean(distance > 0)
    outside * (outside > max(0.01, 10 / NROW(study_data[[name]])) || any(distance > diff(ends) / 2))
  }, numeric(1))
  if (any(beyond > 0)) {
    shares <- paste(backticked(names(beyond)), "for", show_percent(beyond))[beyond > 0]
    warn_pats(
      "target", locate(where, "it lies outside the study's range in ", listing(shares), " of its patients."),
      "Their blips are extrapolated. Check the units, or leave them out of `target`."
    )
  }
}
