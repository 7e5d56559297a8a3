#' Bootstrap and adaptive m-out-of-n bootstrap
#'
#' These functions give bootstrap standard errors and confidence intervals for a fitted dynamic treatment regime.
#' `pats_bootstrap()` is the ordinary nonparametric bootstrap, or the m-out-of-n bootstrap with a resample size `m` that
#' you choose. `pats_adaptive_bootstrap()` chooses `m` from the data, and is meant for fits with several stages. Both
#' return the fit with its bootstrap replicates added, and [summary.pats()], [confint.pats()], [predict.pats()] and
#' [pats_effects()] then use those replicates.
#'
#' @details
#' Each replicate draws patients with replacement, or whole clusters if the fit has them. The patients or clusters are
#' assumed to be independent. Every step of the estimation is repeated on the resample, including any censoring model
#' and the truncation of weights. A [target_sample()] is resampled too, at its own size.
#'
#' The results depend only on the seed, and not on `threads` or `parallel`. Ctrl-C stops a run, and both functions work
#' inside [parallel::mclapply()].
#'
#' @section Non-regularity and the adaptive bootstrap:
#' The *blip* is the causal effect of a stage's treatment given the patient's history. If the blip at a later stage is
#' near zero for some patients, a small error can reverse their recommended treatment. The estimates at the earlier
#' stages are then *non-regular*, and ordinary bootstrap intervals can cover the truth less often than they should.
#'
#' `pats_adaptive_bootstrap()` corrects for this by drawing resamples of a size `m` below the sample size `n`. The size
#' falls as a tuning parameter, alpha, rises. A double bootstrap raises alpha until 95% of the inner intervals contain
#' the original estimates (Chakraborty, Laber and Zhao, 2013). Talbot, Moodie and Diorio (2022) use this procedure for
#' two stages. `vignette("methods")` gives its steps, and this package's extension to more stages. The estimates of a
#' one-stage fit are regular, so `m` is then `n`.
#'
#' When `m` is below `n`, the default intervals are basic bootstrap intervals; see [confint.pats()]. In the least
#' regular models of `vignette("validation")`, basic intervals kept their nominal coverage, whereas the percentile
#' intervals that Talbot, Moodie and Diorio use did not.
#'
#' @section Replicates that fail:
#' If a resample cannot estimate a column of a nuisance model, such as that of a rare factor level, the column is
#' dropped and the replicate is kept. A replicate has *failed* if it cannot estimate the partial blip (the effect given
#' the tailoring variables), or if one of its models does not converge. Failed replicates are counted and reported in a
#' warning, and are never replaced by new ones.
#'
#' @param fit A fit from [pats()] or one of the [named estimators][pats-estimators]. A [pats_crossfit()] fit cannot be
#'   bootstrapped.
#' @param B A whole number, at least 2: the number of replicates.
#' @param m `NULL`, or a whole number from 2 to the number of patients (or clusters): the size of each resample. The
#'   default is the number of patients (or clusters), which gives the ordinary bootstrap.
#' @param B2 A whole number, at least 2: the number of inner replicates of the double bootstrap, for each of the `B`
#'   outer replicates and each alpha that is tried.
#' @param ... Must be empty.
#' @param calibration A string, `"percentile"` or `"basic"`: the kind of inner interval that is used to choose `m`. It
#'   does not change the kind of interval that [confint.pats()] gives.
#' @param seed `NULL` or a whole number: the random seed. With `NULL`, a seed is drawn from R's generator, so that
#'   [set.seed()] determines the results.
#' @param threads `NULL` or a whole number: the number of threads to use, or with `parallel = "future"` the number in
#'   each worker. The default is `getOption("pats.threads")` if that is set, and otherwise every available processor.
#' @param parallel A string. `"threads"` uses several threads of this R process, and `"none"` uses one. `"future"` sends
#'   blocks of replicates to the workers of [future::plan()], which must have pats installed. If a worker dies, the
#'   error's `finished` field holds the replicates that were completed.
#' @param progress A logical: whether to show a progress bar with the time remaining.
#' @return `fit`, with an added list `inference` that has these components:
#' * `type`: `"bootstrap"`, `"m_out_of_n"` or `"adaptive"`.
#' * `replicates`: a matrix with `B` rows, and a column for each coefficient of [coef.pats()]. The row of a failed
#'   replicate is `NA`.
#' * `m`: the size of each resample.
#' * `failed`: the number of failed replicates.
#' * `seed`: the seed that was used.
#' * `stability`: only with a [rule_tree()]. For each patient and stage, it is the proportion of resamples in which a
#'   newly searched tree recommends the same treatment as the fitted tree.
#'
#' `pats_adaptive_bootstrap()` adds:
#' * `nonregularity`: the proportion of patients whose best treatment is in doubt at the 95% level. It is the largest
#'   such proportion among the stages after the first.
#' * `alpha`: the chosen alpha, or `NA` if none was needed.
#' * `path`: a data frame of each `alpha` that was tried, with its `m` and the `coverage` of its inner intervals.
#' * `failed_calibration`: the number of replicates that failed while `m` was being chosen.
#' @references
#' Chakraborty, B., Laber, E. B. and Zhao, Y. (2013). Inference for optimal dynamic treatment regimes using an adaptive
#' m-out-of-n bootstrap scheme. *Biometrics*, 69(3), 714--723. \doi{10.1111/biom.12052}
#'
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#' @family confidence intervals
#' @concept bootstrap
#' @concept m-out-of-n bootstrap
#' @concept double bootstrap
#' @concept non-regularity
#' @examples
#' # A study with two stages
#' set.seed(1)
#' fit <- pats_ce_dwols(
#'   outcome = Y,
#'   treatment = list(A1 ~ X11 + X12, A2 ~ X21 + X22),
#'   treatment_free = list(~ X11 + X12, ~ X21 + X22 + A1 * (X11 + X12)),
#'   blip = list(~ X11 + X12, ~ X21 + X22),
#'   tailor = list(~X11, ~X21),
#'   data = pats_simulate(300, stages = 2)
#' )
#'
#' # The ordinary bootstrap, with percentile intervals
#' confint(pats_bootstrap(fit))
#'
#' # The adaptive bootstrap, with fewer replicates than the default so that it is quick
#' fit <- pats_adaptive_bootstrap(fit, B = 200, B2 = 200)
#' fit$inference$path # the resample sizes that were tried
#' confint(fit) # basic intervals, if m is below n
#' confint(fit, type = "percentile")
#' @order 1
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
      "The intervals use the other replicates, and may be too narrow. Merge small subgroups, or use fewer blip terms."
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
