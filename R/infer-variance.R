# Chooses and computes a fit's variance, the sandwich or the jackknife, and that of a variant of the fit.

# The most jackknife_work() that `variance = "auto"` accepts: about five seconds on one processor.
max_jackknife_work <- 1e11

add_variance <- function(fit, asked) {
  fit$fixed <- fixed_coefficients(fit)
  if (length(fit$fixed) > 0) {
    fit$coefficients[fit$fixed] <- fit$sandwich[fit$fixed, ] <- fit$sandwich[, fit$fixed] <- 0
    for (j in seq_along(fit$stages)) {
      fit$stages[[j]]$coefficients <- fit$coefficients[stage_positions(fit, j)]
    }
  }
  fit <- add_target_variance(fit)
  fit$variance <- choose_variance(fit, asked)
  fit
}

# Returns the `type`, the `covariance` and the degrees of freedom `df` of its intervals.
choose_variance <- function(fit, asked) {
  if (!has_sandwich(fit)) {
    if (asked == "jackknife") {
      stop_no_variance()
    }
    return(list(type = "none", df = Inf))
  }
  sandwich <- list(type = "sandwich", covariance = fit$sandwich, df = Inf)
  if (asked == "jackknife") {
    return(jackknife_variance(fit))
  }
  if (asked == "sandwich" || all(is.na(fit$sandwich)) || sandwich_is_sound(fit)) {
    return(sandwich)
  }
  if (jackknife_work(fit) > max_jackknife_work) {
    return(c(sandwich, doubt = "the jackknife would be slow at this size"))
  }
  tryCatch(jackknife_variance(fit, small_sample_factor(fit)), pats_error_jackknife = function(e) {
    c(sandwich, doubt = "the jackknife's refits do not converge")
  })
}

# Whether the sample is large enough for the sandwich, judged from the design and the weights alone. A choice that
# looked at the residuals would favour whichever interval happened to be narrow.
sandwich_is_sound <- function(fit) {
  clusters <- cluster_index(fit)
  enough <- if (is.null(clusters)) {
    sum(held_out(fit) %||% row_count(fit)) >= 1000
  } else {
    sizes <- if (is.null(given_weights(fit))) tabulate(clusters + 1) else rowsum(given_weights(fit), clusters)
    row_count(fit) >= 500 && effective_size(sizes) >= 100
  }
  enough && all(vapply(seq_along(fit$stages), function(j) {
    stage <- fit$stages[[j]]
    plain <- is.null(given_weights(fit)) && is.null(fit$censoring$weight) && is.null(held_out(fit))
    weights <- if (plain) 1 else at_stage(case_weights(fit) * ipc_weights(fit, j) * held_out(fit) %||% 1, stage)
    patients <- if (plain) length(at_stage(fit$rows, stage)) else sum(weights > 0)
    patients >= 20 * outcome_size(stage) && all(stage$thin$count >= 10) && suits_sandwich(fit, j, weights)
  }, logical(1)))
}

# The number of coefficients in a stage's outcome model.
outcome_size <- function(stage) {
  sum(stage$models$treatment_free$coefficients != 0) + length(stage$full_coefficients %||% stage$coefficients)
}

jackknife_work <- function(fit) {
  sizes <- vapply(fit$stages, function(stage) length(stage$models$treatment$coefficients)^2 + outcome_size(stage)^2, 0)
  as.numeric(unit_count(fit)) * row_count(fit) * sum(sizes + 200)
}

# The estimates with each unit left out, a row for each. Their covariance times jackknife_factor() is the variance.
jackknife_replicates <- function(fit, rules = FALSE) {
  units <- unit_count(check_use(fit, "jackknife"))
  # Starting a second thread costs more than a small jackknife does.
  threads <- if (jackknife_work(fit) < 1e8) 1 else thread_count(read_threads())
  run <- core_run(0, units, units, stream = "jackknife", rules = rules)
  rows <- core_bootstrap(fit, replace(run, "threads", threads))
  if (anyNA(rows)) {
    stop_pats(
      "jackknife", "The jackknife failed: a model does not converge when a patient or cluster is left out.",
      "Use fewer terms, or `pats_bootstrap()`."
    )
  }
  rows
}

jackknife_factor <- function(units) {
  (units - 1)^2 / units
}

jackknife_covariance <- function(replicates, factor) {
  factor * jackknife_factor(nrow(replicates)) * stats::cov(replicates)
}

# The jackknife overstates a variance by a factor of about n / (n - p). A little of that is a useful margin, so the
# variance is scaled down only if (n - p) / n is below 0.8, and never by more than a half.
small_sample_factor <- function(fit) {
  patients <- min(vapply(fit$stages, estimating_patients, numeric(1), fit))
  df_share <- if (is.null(cluster_index(fit))) residual_df(fit) / patients else 1
  if (df_share < 0.8) max(df_share, 0.5) else 1
}

jackknife_variance <- function(fit, factor = 1) {
  replicates <- with_feedback(fit, jackknife_replicates(fit))
  replicates[, fit$fixed] <- 0
  covariance <- jackknife_covariance(replicates, factor) + (fit$stages[[1]]$target$variance$coefficients %||% 0)
  dimnames(covariance) <- dimnames(fit$sandwich)
  list(type = "jackknife", covariance = covariance, df = residual_df(fit), factor = factor)
}

# The number of clusters less one or, without clusters, the fewest residual degrees of freedom of any outcome model.
residual_df <- function(fit) {
  if (!is.null(cluster_index(fit))) {
    held_out_clusters <- if (!is.null(held_out(fit))) length(unique(cluster_index(fit)[held_out(fit) == 1]))
    return((held_out_clusters %||% unit_count(fit)) - 1)
  }
  max(1, min(vapply(fit$stages, function(stage) estimating_patients(stage, fit) - outcome_size(stage), numeric(1))))
}

# The number of a stage's patients, less any who were used only to search for a tree.
estimating_patients <- function(stage, fit) {
  sum(at_stage(held_out(fit), stage) %||% length(at_stage(fit$rows, stage)))
}

# The variance of that `type`. It is computed only if the fit does not already hold it.
variance_of_type <- function(fit, type) {
  if (!has_sandwich(fit)) {
    stop_no_variance()
  }
  if (type == fit$variance$type) {
    fit$variance
  } else if (type == "jackknife") {
    jackknife_variance(fit)
  } else {
    list(type = type, covariance = fit$sandwich, df = Inf)
  }
}

stop_no_variance <- function() {
  stop_pats(
    "no_variance", "Neither the sandwich variance nor the jackknife is valid with `density = \"kernel\"`.",
    "Run `pats_bootstrap()` on the fit, and use its intervals."
  )
}

# The positions of the coefficients that are zero whatever the data, such as that of a tailoring term with which the
# full blip cannot vary. They are recognised by an estimate and a standard error that are both mere rounding error,
# relative to the others in their part of the blip.
fixed_coefficients <- function(fit) {
  fixed <- integer()
  positions <- 0L
  for (j in seq_along(fit$stages)) {
    designs <- blip_designs(fit, j)
    size <- sqrt(vapply(unlist(designs, FALSE, FALSE), crossprod, numeric(1)))
    positions <- max(positions) + seq_along(size)
    error <- size * sqrt(fit$sandwich[cbind(positions, positions)])
    if (!anyNA(error) && !isTRUE(min(error) >= 1e-9 * max(error))) {
      estimate <- size * abs(fit$coefficients[positions])
      largest <- function(x) stats::ave(x, part_of(designs), FUN = max)
      fixed <- c(fixed, positions[error < 1e-9 * largest(error) & estimate < 1e-9 * largest(error + estimate)])
    }
  }
  fixed
}

# Solves a variant of a fit (build-variants.R). Returns its `coefficients` by stage, each one's `stage`, and their
# `covariance` of that type.
solve_again <- function(fit, type) {
  estimate <- core_fit(fit, TRUE)
  coefficients <- lapply(estimate$stages, `[[`, "coefficients")
  list(
    coefficients = coefficients, stage = rep(seq_along(coefficients), lengths(coefficients)),
    covariance = if (type == "jackknife") {
      jackknife_covariance(jackknife_replicates(fit), fit$variance$factor %||% 1)
    } else {
      estimate$covariance
    }
  )
}
