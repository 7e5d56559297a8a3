#' Bootstrap a fit
#'
#' Refits every model, censoring and truncation included, on resamples of the
#' patients, or of the clusters if the fit has them. Afterwards [summary.pats()],
#' [confint.pats()], [predict.pats()] and [pats_effects()] use the replicates.
#' A [target_sample()] is resampled too, at its own size.
#'
#' With several stages, a later blip near zero makes the earlier estimates
#' *non-regular*, and the ordinary bootstrap can then cover too little.
#' `pats_adaptive_bootstrap()` draws smaller resamples, of a size `m` that a
#' double bootstrap calibrates. Talbot, Moodie and Diorio use it for two stages;
#' `vignette("methods")` gives its steps, and this package's extension to more. One stage is
#' regular, so `m` is then `n`. With `m` below `n`, intervals are basic ones by default; see [confint.pats()].
#' They kept their level in the least regular models of `vignette("validation")`, where the paper's
#' percentile intervals fell short.
#'
#' A resample that loses a nuisance column, such as a rare level, drops it and
#' goes on. One that cannot estimate the partial blip, or whose model does not
#' converge, has *failed*: it is counted, reported in a warning and never replaced.
#'
#' Results depend on the seed alone, not on `threads` or `parallel`. Ctrl-C stops
#' a run, and the functions work inside [parallel::mclapply()].
#'
#' @param fit A fit from [pats()] or one of its siblings.
#' @param B A whole number, at least 2: the number of replicates.
#' @param m `NULL`, or a whole number from 2 to the number of patients (or
#'   clusters): the size of each resample. By default it is that number.
#' @param B2 A whole number, at least 2: the inner replicates for each of the
#'   `B` outer ones, at each alpha.
#' @param ... Must be empty.
#' @param calibration A string: the kind of inner interval that `m` is calibrated
#'   on, `"percentile"` or `"basic"`. It does not change what [confint.pats()] gives.
#' @param seed `NULL`, to draw one from R's generator so that [set.seed()]
#'   governs it, or a whole number.
#' @param threads `NULL` or a whole number: the threads to use, in each worker
#'   under future. By default, `getOption("pats.threads")` or else every
#'   available processor.
#' @param parallel A string. `"threads"` works in this process, and `"none"` on
#'   one thread of it. `"future"` sends blocks to the workers of
#'   [future::plan()], which need pats installed. If one dies, the error's
#'   `finished` field holds the replicates that were done.
#' @param progress A logical: show a progress bar with the time left?
#' @return `fit`, with a list `inference`:
#' * `type`: `"bootstrap"`, `"m_out_of_n"` or `"adaptive"`.
#' * `replicates`: a matrix of `B` rows, with columns as [coef.pats()]. A failed
#'   replicate's row is `NA`.
#' * `m`, `failed` (a count) and `seed`.
#' * With a [rule_tree()], `stability`: how often each patient's recommendation survives a new search.
#' * After the adaptive bootstrap: `nonregularity`; `alpha` (`NA` if none was
#'   needed); `path`, a data frame of each `alpha` tried with its `m` and
#'   `coverage`; and `failed_calibration`, the failures on the way to `m`.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(
#'   outcome = Y,
#'   treatment = list(A1 ~ X11 + X12, A2 ~ X21 + X22),
#'   treatment_free = list(~ X11 + X12, ~ X21 + X22 + A1 * (X11 + X12)),
#'   blip = list(~ X11 + X12, ~ X21 + X22),
#'   tailor = list(~X11, ~X21),
#'   data = pats_simulate(300, stages = 2)
#' )
#' confint(pats_bootstrap(fit))
#'
#' fit <- pats_adaptive_bootstrap(fit)
#' fit$inference$path
#' confint(fit)
#' confint(fit, type = "percentile")
#' @export
pats_bootstrap <- function(fit, B = 1000, m = NULL, ..., seed = NULL, threads = NULL, # nolint: object_name_linter.
                           parallel = c("threads", "future", "none"), progress = interactive()) {
  check_no_dots(...)
  fit <- check_use(check_fit(fit), "bootstrap")
  n <- unit_count(fit)
  count <- check_whole(B, "B", 2)
  m <- check_whole(m %||% n, "m", 2, n)
  execution <- read_execution(threads, parallel, progress)
  seed <- read_seed(seed)
  fit$inference <- c(
    list(type = if (m < n) "m_out_of_n" else "bootstrap"), draw_replicates(fit, count, m, seed, "first", execution)
  )
  fit$inference$stability <- tree_stability(fit, count, seed, execution)
  report_failures(fit$inference)
  report_bootstrap_clusters(fit)
  compact_if_large(fit)
}

# Draws `count` resamples of size `m` from a random number `stream`, and returns most of `fit$inference`.
draw_replicates <- function(fit, count, m, seed, stream, execution) {
  lengths <- vapply(fit$stages, function(stage) stage$rule$length, numeric(1))
  rules <- !all(vapply(fit$stages, is_linear_rule, logical(1)))
  size <- length(fit$coefficients)
  check_bootstrap_size(fit, count, size + rules * sum(lengths), 0, execution$threads %||% 1)

  run <- core_run(seed, m, count, stream = stream, rules = rules)
  rows <- if (isTRUE(fit$stages[[1]]$target$sample)) {
    bootstrap_with_target(fit, run, execution)
  } else {
    run_bootstrap(fit, run, execution, "Bootstrap")
  }
  rows[is.nan(rows)] <- NA
  replicates <- rows[, seq_len(size), drop = FALSE]
  replicates[, fit$fixed] <- 0 * replicates[, fit$fixed]
  colnames(replicates) <- names(fit$coefficients)
  failed <- sum(is.na(rows[, 1]))
  if (count - failed < 2) {
    stop_pats(
      "failed_replicates",
      paste0(
        show_count(failed), " of ", show_count(count), " resamples of size ", show_count(m),
        " could not estimate the blip."
      ),
      "Use a larger `m`, or fewer blip terms."
    )
  }
  list(
    replicates = replicates, m = m, failed = failed, seed = seed,
    stage_nonregularity = if (m == unit_count(fit)) nonregularity(fit, stats::cov(replicates, use = "complete.obs")),
    rules = if (rules) rule_replicates(fit, rows)
  )
}

report_failures <- function(inference) {
  if (inference$failed > 0) {
    warn_pats(
      "failed_replicates",
      paste0(
        show_count(inference$failed), " of ", show_count(nrow(inference$replicates)),
        " replicates failed: their resamples could not estimate the blip."
      ),
      "The intervals rest on the others and may be too narrow. Merge thin subgroups, or use fewer blip terms."
    )
  }
}

# For each patient and stage, the proportion of resamples in which a new tree recommends the same treatment as the
# fit's.
tree_stability <- function(fit, count, seed, execution) {
  trees <- which(has_tree(fit))
  if (length(trees) == 0) {
    return(NULL)
  }
  run <- core_run(seed, unit_count(fit), count, rules = TRUE)
  rows <- run_bootstrap(with_open_trees(fit, searched = TRUE), run, execution, "Searches")
  rows <- rows[!is.nan(rows[, 1]), , drop = FALSE]
  lengths <- vapply(trees, function(j) tree_length(tree_search(fit, j)), numeric(1))
  ends <- ncol(rows) - sum(lengths) + cumsum(lengths)
  stability <- matrix(NA_real_, row_count(fit), length(fit$stages))
  for (k in seq_along(trees)) {
    stage <- fit$stages[[trees[k]]]
    fitted <- pad(rule_codes(fit, trees[k]), stage$eligible, NA)
    agreeing <- 0
    for (i in seq_len(nrow(rows))) {
      found <- matrix(rows[i, ends[k] - lengths[k] + seq_len(lengths[k])], 3)
      agreeing <- agreeing + (found[3, binned_nodes(found, tree_search(fit, trees[k]))] == fitted)
    }
    stability[, trees[k]] <- agreeing / nrow(rows)
  }
  stability
}

report_bootstrap_clusters <- function(fit) {
  if (!is.null(cluster_index(fit)) && unit_count(fit) < 30) {
    warn_pats(
      "few_clusters",
      paste0("A bootstrap of only ", show_units(fit), " gives intervals that are too narrow."),
      "Use the jackknife: `confint(fit, type = \"jackknife\")`."
    )
  }
}
