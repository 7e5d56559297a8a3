# The uncertainty of a stage's rule: confidence intervals for its cut-points, and the share of patients whose
# recommended treatment is significantly the best.

# The share of patients whose recommendation is `clear`, the cut-points (`cuts`), and the `lines` of text that report
# both; NULL for a rule without intervals. `covariance` is that of all the coefficients. With `quick`, as for print(),
# an answer that could need a large study to be refitted is left to summary().
rule_certainty <- function(fit, j, digits, level = 0.95, type = NULL, covariance = NULL, quick = FALSE) {
  if (!has_intervals(fit, j)) {
    return(NULL)
  }
  stage <- fit$stages[[j]]
  # A basic interval comes from the replicates' quantiles, so the designs and a covariance do not give it.
  designs <- if (interval_type(fit, type) != "basic") exact_designs(fit, j)
  if (all(quick, is.null(designs), row_count(fit) > 2000, variance_source(fit, type) != "sandwich")) {
    return(list(lines = "Certainty: see summary()"))
  }
  interval_of <- contrast_intervals(fit, j, designs, level, type, covariance)
  clear <- choice_is_clear(fit, j, function(contrast, rows) interval_of(contrast, rows)$lower > 0)
  clear <- clear & !constant_under(fit, j)(rule_codes(fit, j))
  share <- stats::weighted.mean(clear, at_stage(case_weights(fit), stage))
  if (is.na(share)) {
    return(NULL)
  }
  cuts <- cut_points(fit, j, interval_of, designs)
  lines <- paste0(
    "Certainty: ", treatment_phrases(stage)$clear, " for ", show_percent(share), " of ", row_noun(fit), "s, at ",
    show_percent(level),
    " confidence"
  )
  list(clear = share, cuts = cuts, lines = c(cuts_lines(fit, j, cuts, level, digits), lines))
}

# A fit must print even if its variance cannot be computed.
try_certainty <- function(...) {
  tryCatch(rule_certainty(...), error = function(e) {
    list(lines = paste("Certainty: unknown.", sub("\n.*", "", conditionMessage(e))))
  })
}

# The design of each part of the blip, for the stage's patients; NULL if the coefficients only approximate the blips.
exact_designs <- function(fit, j) {
  stage <- fit$stages[[j]]
  designs <- lapply(blip_designs(fit, j), function(x) at_stage(as_matrix(x), stage))
  blips <- at_stage(stage$blip, stage)
  largest_error <- function() max(abs(do.call(cbind, linear_form(designs)$at(stage$coefficients)) - blips))
  if (is_linear_rule(stage) || largest_error() <= 1e-9 * max(abs(blips))) designs
}

# Returns a function of a `contrast` of the blip's parts and some `rows` of the stage's patients. That gives their `net`
# blip for the contrast, and the `lower` and `upper` limits of its interval: the basic one if that is the `type`, and
# otherwise Wald's.
contrast_intervals <- function(fit, j, designs, level, type, covariance) {
  stage <- fit$stages[[j]]
  type <- sub("percentile", "wald", interval_type(fit, type), fixed = TRUE)
  net <- net_blips(fit, j, at_stage(stage$blip, stage))
  if (is.null(designs)) {
    spread <- rule_uncertainty(fit, j, type)
    profiles <- read_profiles(fit, j, NULL)
  } else {
    covariance <- covariance %||% wald_variance(fit, type)$covariance
    positions <- split(stage_positions(fit, j), rep(seq_along(designs), vapply(designs, ncol, integer(1))))
  }
  function(contrast, rows) {
    by <- matrix(contrast, length(rows), length(contrast), byrow = TRUE)
    margins <- if (is.null(designs)) {
      summarise <- function(block, by) {
        interval <- contrast_interval(block, goal_sign(fit) * by, level)
        interval[, 3:4, drop = FALSE] - interval[, 1]
      }
      evaluate_rule(fit, j, lapply(profiles, take_rows, rows), length(rows), 2, summarise, spread, by)
    } else {
      used <- contrast != 0
      coefficients <- unlist(positions[used])
      form <- linear_form(lapply(designs[used], take_rows, rows))
      variance <- form$variance(covariance[coefficients, coefficients, drop = FALSE], by[, used, drop = FALSE])
      t_limits(0, sqrt(pmax(variance, 0)), level, interval_df(fit, type))
    }
    value <- drop(net[rows, , drop = FALSE] %*% contrast)
    list(net = value, lower = value + margins[, 1], upper = value + margins[, 2])
  }
}

# The columns of a table with a row for each cut-point of a rule in one continuous variable; NULL if the printed rule
# has none. `interval_of` is from contrast_intervals().
cut_points <- function(fit, j, interval_of, designs) {
  stage <- fit$stages[[j]]
  column <- if (has_arms(stage) && !has_leaves(stage)) cut_variable(fit, j)
  if (is.null(column) || !is.null(few_profiles(fit, j))) {
    return(NULL)
  }
  sorted <- order(column[[1]])
  x <- as.double(column[[1]])[sorted]
  codes <- rule_codes(fit, j)[sorted]
  changes <- which(diff(codes) != 0)
  if (length(changes) == 0 || max(tabulate(1 + codes[c(changes, changes + 1)])) > max_cuts) {
    return(NULL)
  }
  straight <- !is.null(designs) && is_straight(designs[[1]][sorted, , drop = FALSE], x)
  bounds <- c(0, changes, length(x))
  cuts <- vapply(seq_along(changes), function(k) {
    pair <- changes[k] + 0:1
    contrast <- pair_contrast(stage, codes[pair[2]], codes[pair[1]])
    at <- function(rows) c(list(x = x[rows]), interval_of(contrast, sorted[rows]))
    limits <- if (straight) {
      fieller_limits(at(c(1, which.min(abs(x - mean(range(x)))), length(x))))
    } else {
      inverted_limits(at((bounds[k] + 1):bounds[k + 2]))
    }
    c(crossing(x[pair], at(pair)$net), limits)
  }, numeric(3))
  in_units <- function(values) column[[1]][sorted[1]] + (values - x[1])
  list(
    stage = rep(j, length(changes)), variable = rep(names(column), length(changes)),
    below = show_treatment(fit, j, codes[changes]), above = show_treatment(fit, j, codes[changes + 1]),
    estimate = in_units(cuts[1, ]), conf.low = in_units(cuts[2, ]), conf.high = in_units(cuts[3, ]),
    located = is.finite(cuts[2, ]) & is.finite(cuts[3, ])
  )
}

# Whether every column is a straight line in the sorted `x`.
is_straight <- function(design, x) {
  along <- (x - x[1]) / (x[length(x)] - x[1])
  ends <- design[c(1, length(x)), , drop = FALSE]
  gaps <- abs(design - cbind(1 - along, along) %*% ends)
  all(t(gaps) <= 1e-8 * abs(ends[2, ] - ends[1, ]) + 1e-14 * abs(ends[1, ]))
}

# Fieller's interval for a cut-point: the values of x at which the squared net blip is below its squared half-width.
# Their difference is a quadratic in x, which three `points` determine. The interval is bounded only if the blip's slope
# differs significantly from zero.
fieller_limits <- function(points) {
  half <- diff(range(points$x)) / 2
  u <- (points$x - points$x[2]) / half
  k <- solve(cbind(1, u, u^2), points$lower * points$upper)
  if (k[3] <= 0) {
    return(c(-Inf, Inf))
  }
  points$x[2] + half * (-k[2] + c(-1, 1) * sqrt(max(k[2]^2 - 4 * k[1] * k[3], 0))) / (2 * k[3])
}

# Inverts the same test for a net blip that rises through zero but is not linear. The limits are the nearest values on
# each side at which its interval excludes zero. `points` extend to the neighbouring cut-points, or the ends of the
# data.
inverted_limits <- function(points) {
  below <- utils::tail(which(points$upper < 0), 1)
  above <- utils::head(which(points$lower > 0), 1)
  c(
    if (length(below) == 0) -Inf else crossing(points$x[below + 0:1], points$upper[below + 0:1]),
    if (length(above) == 0) Inf else crossing(points$x[above - 1:0], points$lower[above - 1:0])
  )
}

cuts_lines <- function(fit, j, cuts, level, digits) {
  x <- if (any(cuts$located)) cut_variable(fit, j)[[1]]
  vapply(which(cuts$located %||% FALSE), function(k) {
    limits <- c(cuts$conf.low[k], cuts$conf.high[k])
    cut <- as.double(cuts$estimate[k])
    # The cut-point gets the same digits as in the printed rule.
    below <- which(as.double(x) <= cut)
    above <- which(as.double(x) > cut)
    pair <- x[c(below[which.max(x[below])], above[which.min(x[above])])]
    shown <- if (length(pair) == 2) show_cut(pair, as.double(pair) - cut, digits) else show_quantity(pair)
    paste0(
      "Cut-point: ", cuts$variable[k], " = ", shown, " (", show_percent(level), " interval ",
      paste(show_limits(limits, digits), collapse = " to "),
      if (limits[1] < min(x) || limits[2] > max(x)) ", which reaches beyond the data", ")"
    )
  }, character(1))
}

# Two limits, with at least the digits that show the distance between them.
show_limits <- function(limits, digits) {
  if (inherits(limits, c("Date", "POSIXct"))) {
    return(format(limits - as.double(limits) %% 1))
  }
  values <- as.double(limits)
  needed <- 1 + ceiling(log10(max(abs(values), 1e-300) / max(diff(values), 1e-9 * abs(values), 1e-300)))
  digits <- max(digits, needed, ceiling(log10(max(abs(values)) + 1)))
  shown <- vapply(signif(values, digits), format, character(1), digits = 15)
  if (inherits(limits, "difftime")) paste(shown, units(limits)) else shown
}

cuts_table <- function(certainties) {
  tables <- Filter(Negate(is.null), lapply(certainties, `[[`, "cuts"))
  sizes <- vapply(tables, function(table) length(table$stage), integer(1))
  none <- list(
    stage = integer(), variable = character(), below = character(), above = character(), estimate = numeric(),
    conf.low = numeric(), conf.high = numeric(), located = logical()
  )
  as_frame(if (length(tables) == 0) none else stack_tables(tables, sizes), sum(sizes))
}
