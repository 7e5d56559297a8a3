# The expected outcome under each treatment, and ratios of two, by profile.

# A function like effect_at(), for that scale.
mean_measure <- function(fit, j, scale) {
  what <- paste0("`scale = \"", scale, "\"`")
  check_augmentable(fit$stages[[j]], check_untargeted(check_refittable(fit, what), what)$censoring, j, what)
  design <- list(treatment_free = reported_design(fit$input$stages[[j]]))
  if (is.null(constant_coefficients(c(design, list(blip = fit$input$stages[[j]]$blip))))) {
    stop_pats("formula", paste0(at(j, "tailor"), "it has no intercept, which ", what, " needs."), "Refit with one.")
  }
  function(fit, j, profiles, n, treatment, reference, level, type) {
    means <- with_means(fit, j, if (!is.null(level)) type %||% interval_type(fit, NULL))
    # A mean is the treatment's blip plus the last part, which is the reference's mean.
    stage <- fit$stages[[j]]
    sides <- lapply(list(treatment, reference), function(x) cbind(kind_of(stage)$basis(stage, x), rep(1, n)))
    parts <- seq_len(ncol(sides[[1]]))
    summarise <- function(block, by) {
      own <- list(by[, parts, drop = FALSE], by[, -parts, drop = FALSE])
      values <- vapply(own, function(contrast) rowSums(block$estimate * contrast), numeric(nrow(by)))
      interval <- if (scale == "mean") contrast_interval(block, own[[1]], level) else ratio_interval(block, own, level)
      cbind(interval, matrix(values, ncol = 2))
    }
    result <- evaluate_rule(means$fit, j, profiles, n, 6, summarise, means$spread, do.call(cbind, sides))
    report_means(fit, j, result[, c(5, if (scale == "ratio") 6)], scale)
    stats::setNames(as.data.frame(result[, 1:4, drop = FALSE]), c("estimate", "std.error", "conf.low", "conf.high"))
  }
}

# The `fit` with the augmented blips and the reference's mean as its stage's parts,
# and their `spread` for that type of interval.
with_means <- function(fit, j, type) {
  input <- replace(fit$input, "centre", list(NULL))
  if (fit$options$reduction == "ats") {
    input$stages <- lapply(input$stages, reduced_by, "ce")
    input$pseudo_outcome <- "consistent"
  }
  input$stages[[j]] <- reduced_by(input$stages[[j]], "aipw", "reference")
  source <- if (is.null(type)) "none" else variance_source(fit, interval_type(fit, type))
  refit <- refit_input(fit, input, source)
  own <- refit$stage == j
  spread <- if (source == "bootstrap") {
    done <- fit$inference
    run <- core_run(done$seed, done$m, nrow(good_replicates(fit)) + done$failed)
    run$stream <- if (NROW(done$path) > 0) "final" else "first"
    rows <- run_bootstrap(input, run, read_execution(NULL, "threads", FALSE), "Means")
    list(type = type, replicates = t(rows[stats::complete.cases(rows), own, drop = FALSE]))
  } else if (source != "none") {
    list(type = "wald", df = interval_df(fit, type), variance = refit$covariance[own, own, drop = FALSE])
  }
  fit$stages[[j]]$coefficients <- refit$coefficients[[j]]
  fit$stages[[j]]$rule <- list(type = "linear", recipe = fit$stages[[j]]$rule$recipe)
  fit$input$stages[[j]]$labels <- c(input$stages[[j]]$labels, "reference")
  list(fit = fit, spread = spread)
}

# `sides` has the contrasts of the numerator and of the denominator.
ratio_interval <- function(block, sides, level) {
  means <- lapply(sides, function(contrast) rowSums(block$estimate * contrast))
  ratio <- ifelse(means[[1]] > 0 & means[[2]] > 0, means[[1]] / means[[2]], NA)
  if (is.null(level)) {
    return(cbind(ratio, NA, NA, NA))
  }
  error <- sqrt(pmax(block$variance(sides[[1]] / means[[1]] - sides[[2]] / means[[2]]), 0))
  draws <- if (block$type %in% c("percentile", "basic")) {
    logs <- lapply(sides, function(contrast) log(pmax(combine_parts(block$draws, contrast), .Machine$double.xmin)))
    t(logs[[1]] - logs[[2]])
  }
  limits <- exp(interval_limits(log(ratio), error, draws, level, block$type, block$df))
  cbind(ratio, ratio * error, limits + 0 * ratio)
}

report_means <- function(fit, j, means, scale) {
  label <- backticked(fit$outcome_label)
  if (all(fit$input$outcome %in% 0:1) && any(means < -1e-9 | means > 1 + 1e-9, na.rm = TRUE)) {
    warn_pats(
      "means", paste0(at(j), label, " is binary, but its means run from ", show_range(range(means, na.rm = TRUE)), "."),
      "They are linear in `tailor`. Use profiles nearer the data's centre, or more flexible terms."
    )
  }
  if (scale == "ratio" && any(means <= 0, na.rm = TRUE)) {
    warn_pats(
      "means", paste0(at(j), "some means of ", label, " are not above 0, and their ratios are NA."),
      "Use `scale = \"difference\"`."
    )
  }
}
