# CE or integrate over a target population. Either is then a fixed linear map of
# the full blip's coefficients, which is worked out here, a column at a time.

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

  own <- list(stage = replace(built$stage, "eligible", list(NULL)), input = built$input, reported = designs$tailor)
  own <- reduce(own, list(data = data, rows = seq_len(n), j = 1), options)
  averaging <- c(lapply(designs, function(design) as_matrix(design$columns)), list(reduction = own$input$reduction))
  built$stage[c("rule", "target")] <- list(own$stage$rule, list(columns = data, size = n, averaging = averaging))
  built$stage$target$sample <- if (inherits(options$target, "pats_target_sample")) TRUE
  built$input$reduction <- target_map(part_designs(built$input, "blip"), part_designs(built$input), averaging, own$stage$rule)
  built
}

# `full` and `partial` are the designs of the blip's parts.
# `averaging` has the target's `blip` and `tailor` matrices, and the `reduction`'s input. A resample has `counts`.
target_map <- function(full, partial, averaging, rule, counts = rep(1, nrow(averaging$blip))) {
  blip <- averaging$blip
  averaged <- average_columns(averaging, rule, counts)
  parts <- Map(function(full, partial) {
    own <- match(names(full), colnames(blip))
    decomposition <- qr(averaging$tailor[, names(partial), drop = FALSE] * sqrt(counts))
    if (decomposition$rank < length(partial)) {
      terms <- show_names(names(partial)[decomposition$pivot[-seq_len(decomposition$rank)]])
      stop_pats(
        "inestimable", locate(at(NULL, "target"), terms, " is constant there, or collinear with earlier terms."),
        "Leave it out of `tailor`."
      )
    }
    list(
      coefficients = qr.coef(decomposition, averaged$values[, own, drop = FALSE] * sqrt(counts)),
      rule = averaged$rule[if (rule$type == "marginal") own else seq_len(nrow(averaged$rule)), own, drop = FALSE]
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

# Each blip column's averaged `values` in the target, and what it adds to the `rule` beyond an `offset`.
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

# The designs, the target's averages, and their decompositions and influences.
check_target_size <- function(input, rows) {
  columns <- length(unlist(c(part_designs(input, "blip"), part_designs(input)), recursive = FALSE))
  check_memory(
    8 * rows * (10 + 6 * columns), locate(at(NULL, "target"), "averaging over ", show_count(rows, "row")),
    "Draw some of its rows at random, and pass them in `target_sample()`."
  )
}

report_target_range <- function(target, study, where) {
  beyond <- vapply(names(target), function(name) {
    if (is.factor(study[[name]]) || !is.numeric(unclass(study[[name]]))) {
      return(0)
    }
    ends <- range(as.double(study[[name]]))
    distance <- pmax(ends[1] - as.double(target[[name]]), as.double(target[[name]]) - ends[2])
    # A few patients of the same population fall just outside by chance.
    mean(distance > 0) * (mean(distance > 0) > max(0.01, 10 / NROW(study[[name]])) || any(distance > diff(ends) / 2))
  }, numeric(1))
  if (any(beyond > 0)) {
    shares <- paste(backticked(names(beyond)), "for", show_percent(beyond))[beyond > 0]
    warn_pats(
      "target", locate(where, "it lies outside the study's range in ", listing(shares), " of its patients."),
      "Their blips are extrapolated. Check the units, or leave them out of `target`."
    )
  }
}
