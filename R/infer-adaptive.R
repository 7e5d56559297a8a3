#' @rdname pats_bootstrap
#' @export
pats_adaptive_bootstrap <- function(fit, B = 500, B2 = 500, ..., # nolint: object_name_linter.
                                    calibration = c("percentile", "basic"), seed = NULL, threads = NULL,
                                    parallel = c("threads", "future", "none"), progress = interactive()) {
  check_no_dots(...)
  fit <- check_use(check_fit(fit), "bootstrap")
  n <- unit_count(fit)
  count <- check_whole(B, "B", 2)
  inner <- check_whole(B2, "B2", 2)
  basic <- check_choice(calibration, "calibration", c("percentile", "basic")) == "basic"
  execution <- read_execution(threads, parallel, progress)
  seed <- read_seed(seed)
  check_bootstrap_size(fit, count, 3, inner, execution$threads %||% 1)

  inference <- draw_replicates(fit, count, n, seed, "first", execution)
  stage_nonregularity <- inference$stage_nonregularity
  search <- list(path = data.frame(alpha = numeric(), m = integer(), coverage = numeric()), failed = 0)
  later_nonregularity <- max(0, stage_nonregularity[later_stages(fit)])
  if (later_nonregularity > 0) {
    search <- calibrate(fit, later_nonregularity, count, inner, basic, seed, execution)
    search$failed <- search$failed + inference$failed
    inference <- draw_replicates(fit, count, utils::tail(search$path$m, 1), seed, "final", execution)
    inference$stage_nonregularity <- stage_nonregularity
  }
  fit$inference <- c(list(type = "adaptive"), inference, list(
    nonregularity = later_nonregularity, alpha = utils::tail(c(NA, search$path$alpha), 1),
    path = search$path, failed_calibration = search$failed
  ))
  fit$inference$stability <- tree_stability(fit, count, seed, execution)
  report_failures(fit$inference)
  report_bootstrap_clusters(fit)
  compact_if_large(fit)
}

# The double bootstrap: raises alpha until 95% of the inner intervals cover the fit's own estimates. `count` and `inner`
# are the numbers of outer and inner resamples. Returns the `path` of alphas tried, and how many replicates `failed`.
calibrate <- function(fit, nonregularity, count, inner, basic, seed, execution) {
  path <- NULL
  failed <- 0
  for (step in 1:40) {
    alpha <- step / 40
    m <- resample_size(unit_count(fit), alpha, nonregularity)
    run <- core_run(seed, m, count, step = step, inner = inner, basic = basic)
    totals <- colSums(run_bootstrap(fit, run, execution, paste("Alpha", alpha)))
    names(totals) <- c("covering", "intervals", "failed")
    if (totals[["intervals"]] == 0) {
      stop_pats(
        "failed_replicates",
        paste0("No inner resample of size ", m, " could estimate the blip, at alpha = ", alpha, "."),
        "Use fewer blip terms, or `pats_bootstrap()` with a fixed `m`."
      )
    }
    path <- rbind(path, data.frame(alpha = alpha, m = m, coverage = totals[["covering"]] / totals[["intervals"]]))
    failed <- failed + totals[["failed"]]
    covered <- 100 * totals[["covering"]] >= 95 * totals[["intervals"]]
    if (covered) {
      break
    }
  }
  if (!covered) {
    warn_pats(
      "calibration",
      paste0(
        "No alpha up to 1 brought the inner intervals' coverage to 95%; the last gave ",
        show_percent(path$coverage[step]), ", with m = ", m, "."
      ),
      "The intervals use that m, and may still be too narrow. Raise `B` and `B2`, or simplify the model."
    )
  }
  share <- totals[["failed"]] / count / inner
  if (share > 0.05) {
    warn_pats(
      "calibration",
      paste0(show_percent(share), " of the inner replicates failed at the chosen alpha, so only the others chose m."),
      "Merge small subgroups, or use fewer blip terms."
    )
  }
  list(path = path, failed = failed)
}

# The m of the m-out-of-n bootstrap. It falls from `n` as `alpha` and the `nonregularity` rise.
resample_size <- function(n, alpha, nonregularity) {
  as.integer(max(2, floor(n^((1 + alpha * (1 - nonregularity)) / (1 + alpha)))))
}
