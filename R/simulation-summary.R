# Measures the performance of each simulated fit against the truth, and summarises it over the data sets.

# One vector: the estimates; for each, 100 if its interval covers the truth and otherwise 0; then the measures of the
# whole fit.
score_fit <- function(fit, truth, intervals) {
  terms <- names(fit$coefficients)
  if (!all(names(truth) %in% terms)) {
    stop_argument(
      "truth", paste("named as the coefficients are:", show_names(terms, most = Inf)), setdiff(names(truth), terms)[1]
    )
  }
  if (!all(terms %in% names(truth))) {
    stop_pats("argument", paste0("`truth` has no value for ", show_names(setdiff(terms, names(truth))), "."))
  }
  correct <- TRUE
  loss <- 0
  for (j in seq_along(fit$stages)) {
    stage <- fit$stages[[j]]
    blips <- linear_blips(blip_designs(fit, j), truth[names(stage$coefficients)])
    net <- net_blips(fit, j, blips)
    shortfall <- effect_of(stage, best_code(fit, j, blips), net) -
      effect_of(stage, best_code(fit, j, stage$blip), net)
    shortfall <- shortfall * (stage$eligible %||% 1)
    # Where the true blips tie, either treatment is correct. An estimated dose is never exactly the best, so it gets NA.
    correct <- correct & if (!has_arms(stage)) NA else shortfall == 0
    loss <- loss + abs(shortfall)
  }
  limits <- matrix(NA, length(truth), 2)
  if (intervals$type != "none") {
    limits <- confint(fit, names(truth), intervals$level, type = intervals$limits)
  }
  weights <- case_weights(fit) / sum(case_weights(fit))
  adaptive <- if (intervals$type == "adaptive") unlist(fit$inference[c("nonregularity", "m", "alpha")])
  c(
    unname(c(fit$coefficients[names(truth)], 100 * (limits[, 1] <= truth & truth <= limits[, 2]))),
    percent_correct = 100 * sum(weights * correct), expected_loss = sum(weights * loss), adaptive
  )
}

summarise_study <- function(records, blocks, designs, coverage) {
  cells <- unique(blocks[c("design", "n")])
  tables <- Map(function(index, n) {
    design <- designs[[index]]
    cell_records <- records[blocks$design == index & blocks$n == n]
    do.call(rbind, lapply(names(design$models), function(method) {
      scores <- do.call(rbind, lapply(cell_records, function(record) record[[method]]$scores))
      errors <- unlist(lapply(cell_records, function(record) record[[method]]$errors))
      if (length(errors) > 0) {
        warn_pats(
          "failed_fits",
          paste0(
            "Scenario ", design$label, ", n = ", n, ", ", method, ": ", length(errors), " of ",
            length(errors) + NROW(scores), " fits failed and are left out. The first said: ", errors[1]
          )
        )
      }
      cbind(
        scenario = design$label, n = n, method = method, summarise_scores(scores, design$truth, coverage),
        failed = length(errors)
      )
    }))
  }, cells$design, cells$n)
  structure(do.call(rbind, tables), class = c("pats_study", "data.frame"))
}

summarise_scores <- function(scores, truth, coverage) {
  size <- length(truth)
  fit_measures <- c("percent_correct", "expected_loss", if (coverage == "adaptive") c("nonregularity", "m", "alpha"))
  scores <- scores %||% matrix(NA_real_, 1, 2 * size + length(fit_measures))
  means <- unname(colMeans(scores, na.rm = TRUE))
  spread <- unname(apply(scores, 2, stats::sd, na.rm = TRUE))
  mcse <- spread / sqrt(unname(colSums(!is.na(scores))))
  terms <- seq_len(size)
  percent <- ifelse(truth == 0, NA, 100 / truth)
  table <- data.frame(
    term = names(truth), truth = truth, mean = means[terms], bias = means[terms] - truth, bias_mcse = mcse[terms],
    relative_bias = (means[terms] - truth) * percent, relative_bias_mcse = mcse[terms] * abs(percent),
    sd = spread[terms], sd_mcse = spread[terms] / sqrt(2 * (nrow(scores) - 1)), row.names = NULL
  )
  positions <- c(
    if (coverage != "none") list(coverage = size + terms),
    as.list(rlang::set_names(2 * size + seq_along(fit_measures), fit_measures))
  )
  for (name in names(positions)) {
    table[paste0(name, c("", "_mcse"))] <- list(means[positions[[name]]], mcse[positions[[name]]])
  }
  table
}
