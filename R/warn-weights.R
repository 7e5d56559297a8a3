# Tests each follow-up interval's censoring model for covariate balance and for proportional hazards. Inverse
# probability of censoring weights (IPCW) that are not augmented are valid only if that model is right.

# The significance level of each of the two tests, divided among its columns and follow-up intervals (Bonferroni).
weights_test_level <- 0.01

report_plain_weights <- function(fit) {
  tests <- lapply(seq_along(fitted_intervals(fit)), interval_tests, fit = fit)
  evidence <- Filter(Negate(is.null), list(worst_imbalance(fit, tests), worst_trend(fit, tests)))
  consequence <- "The effects rest on these weights alone, and can be badly biased."
  if (length(evidence) > 0) {
    remedy <- if (!allows(fit, "augmented")) {
      "Add that variable, or the visit, to the formula; or with a `horizon`, put it in `strata()`."
    } else {
      c(augmented_advice(fit), "That estimator is doubly robust. Correct the formula too, if you can.")
    }
    warn_pats(
      "censoring_fit",
      locate(evidence[[1]], paste0("\n", c(evidence[-1], consequence), collapse = "")),
      remedy
    )
  }
}

worst_imbalance <- function(fit, tests) {
  worst <- worst_column(tests, "balance")
  if (!is.null(worst)) {
    differ <- if (row_noun(fit) == "visit") {
      "the visits that were observed still differ from all visits in "
    } else {
      "the uncensored patients still differ from the cohort in "
    }
    locate(
      at_censoring(fit, worst$stage), "once weighted, ", differ,
      worst$name, ", by ", signif(abs(worst$gap), 2), " standard deviations."
    )
  }
}

worst_trend <- function(fit, tests) {
  worst <- worst_column(tests, "trend")
  if (!is.null(worst)) {
    locate(
      at_censoring(fit, worst$stage), "the hazard ratio of censoring for ", worst$name,
      if (worst$z > 0) " rises" else " falls", " with time, and the Cox model holds it constant."
    )
  }
}

# The `stage`, `name`, `z` and any `gap` of the column that fails a `check`, "balance" or "trend", by most; NULL if none
# fails.
worst_column <- function(tests, check) {
  found <- lapply(tests, `[[`, check)
  field <- function(name) unlist(lapply(found, `[[`, name), use.names = FALSE)
  z <- as.double(field("z"))
  k <- which.max(abs(z))
  if (length(k) == 1 && abs(z[k]) > stats::qnorm(1 - weights_test_level / 2 / length(z))) {
    stages <- unlist(lapply(tests, function(test) rep(test$stage, length(test[[check]]$z))))
    list(stage = stages[k], name = backticked(field("name")[k]), z = z[k], gap = field("gap")[k])
  }
}

# The `balance` test and, for a Cox model, the `trend` test of follow-up interval `k`; NULL if under ten are censored.
interval_tests <- function(fit, k) {
  interval <- fitted_intervals(fit)[[k]]
  report <- fit$censoring$reports[[k]]
  rows <- tested_rows(interval$at_risk == 1 & by_interval_row(case_weights(fit), interval) > 0)
  if (sum(interval$uncensored[rows] == 0) < 10) {
    return(NULL)
  }
  patients <- censoring_rows(fit, k, rows)
  cases <- patients$cases <- patients$cases / mean(patients$cases)
  cluster <- interval_clusters(fit, interval)[rows]
  x <- cohort_matrix(fit, interval, rows, cases)
  design <- lapply(interval$design, `[`, rows)
  probability <- survival_since_entry(interval$model, patients, report$scale)
  patients$weight <- ifelse(patients$uncensored == 1, 1 / probability, 0)
  parts <- if (interval$model %in% c("cox", "km")) {
    cox_parts(patients, standardised(design, cases), x)
  } else {
    parametric_parts(patients, as_matrix(design), x, interval$model, report$scale)
  }
  list(
    stage = interval$stage, balance = balance_test(parts, x, cases, cluster),
    trend = if (interval$model == "cox") trend_test(parts, cases, cluster)
  )
}

# Each row's cluster or patient; NULL if the interval's rows are independent.
interval_clusters <- function(fit, interval) {
  by_interval_row(cluster_index(fit), interval) %||% interval$patient
}

# The standardised cohort_columns() of some of an interval's `rows`. A stage's designs are zero where it has no
# decision, so a row takes those of the patient's latest decision. If they have had none, it is given the mean.
cohort_matrix <- function(fit, interval, rows, cases) {
  source <- (interval$latest %||% by_interval_row(seq_len(row_count(fit)), interval))[rows]
  decided <- fit$stages[[interval$decided]]$eligible[source] %||% TRUE
  if (all(decided)) {
    return(standardised(cohort_columns(fit, interval$decided, source), cases))
  }
  if (sum(decided) < 2) {
    return(matrix(0, length(rows), 0))
  }
  columns <- cohort_columns(fit, interval$decided, source[decided])
  pad(standardised(columns, cases[decided] / mean(cases[decided])), decided)
}

# The columns that the weights should balance: a stage's treatment and its treatment-free design.
cohort_columns <- function(fit, j, rows) {
  stage <- fit$stages[[j]]
  basis <- treatment_basis(stage, received_codes(fit, j)[rows])
  treatment <- lapply(seq_len(ncol(basis)), function(k) basis[, k])
  treatment_free <- lapply(model_columns(fit, j, "treatment_free"), `[`, rows)
  c(stats::setNames(treatment, rep(stage$name, ncol(basis))), treatment_free)
}

# A matrix of the columns that vary, each with mean 0 and variance 1.
standardised <- function(columns, cases) {
  vapply(Filter(function(x) any(x != x[1]), columns), function(x) {
    x <- x - mean(cases * x)
    x / sqrt(mean(cases * x^2))
  }, cases)
}

# What the tests need of each patient under a logistic, Weibull or log-normal model: their `weight`, their `score` for
# the model's parameters, and their term in the `contrast` of `x` between the weighted uncensored and all those at risk.
parametric_parts <- function(patients, design, x, model, scale) {
  censored <- 1 - patients$uncensored
  if (model == "logistic") {
    score <- design * (patients$uncensored - stats::plogis(patients$predictor))
  } else {
    score_at <- function(log_time, censored) {
      z <- (log_time - patients$predictor) / scale
      slope <- if (model == "weibull") {
        exp(z) - censored
      } else {
        ifelse(censored == 1, z, exp(stats::dnorm(z, log = TRUE) - stats::pnorm(-z, log.p = TRUE)))
      }
      cbind(design * slope, z * slope - censored)
    }
    score <- score_at(patients$time, censored)
    if (!is.null(patients$entry)) {
      late <- patients$entry > 0
      score <- score - late * score_at(ifelse(late, log(patients$entry), patients$time), 0 * censored)
    }
  }
  list(weight = patients$weight, score = score, contrast = x * (patients$weight - 1))
}

# The same for a Cox model with design `z`, whose contrast allows for the estimated baseline hazard. `trend` holds the
# scores of each column of `z` times the rank of time, and `information` is for `score` and `trend` together.
cox_parts <- function(patients, z, x) {
  rank <- stats::ecdf(patients$time[patients$uncensored == 0])(patients$time) - 0.5
  sorted <- order(patients$stratum, patients$time, -patients$uncensored)
  strata <- lapply(split(sorted, as.integer(patients$stratum[sorted])), function(rows) {
    cox_stratum(lapply(patients, `[`, rows), rank[rows], z[rows, , drop = FALSE], x[rows, , drop = FALSE])
  })
  unsort <- order(sorted)
  stacked <- function(name) do.call(rbind, lapply(strata, `[[`, name))[unsort, , drop = FALSE]
  list(
    weight = patients$weight, contrast = stacked("contrast"), score = stacked("score"),
    trend = stacked("trend"), information = Reduce(`+`, lapply(strata, `[[`, "information"))
  )
}

# Those parts for one stratum, whose rows are in order of time. The Cox model's event is censoring. At a tied time the
# uncensored come first, and have left the risk set. With delayed entry, the sums lose the rows that enter after a
# censoring, and the integrals lose the censorings before a row's entry.
cox_stratum <- function(patients, rank, z, x) {
  n <- length(rank)
  censored <- which(patients$uncensored == 0)
  risk_set_start <- censored[match(patients$time[censored], patients$time[censored])]
  hazard_index <- 1 + findInterval(seq_len(n), risk_set_start)
  risk <- exp(patients$predictor - max(patients$predictor))
  latest_first <- if (!is.null(patients$entry)) order(-patients$entry)
  to_enter <- 1 + length(latest_first) - findInterval(patients$time[censored], rev(patients$entry[latest_first]))
  entry_index <- 1 + findInterval(patients$entry %||% -Inf, patients$time[censored], left.open = TRUE)
  risk_set_sum <- function(v) {
    terms <- patients$cases * risk * v
    cumsum(terms[n:1])[n + 1 - risk_set_start] - c(0, cumsum(terms[latest_first]))[to_enter]
  }
  at_risk <- risk_set_sum(1)
  hazard <- patients$cases[censored] / at_risk
  compensator <- function(v) {
    cumulative <- c(0, cumsum(hazard * v))
    risk * (cumulative[hazard_index] - cumulative[entry_index])
  }
  # The integral of a function of time against each patient's martingale.
  integral <- function(v) replace(numeric(n), censored, v) - compensator(v)
  weight <- patients$weight
  means <- by_column(z, length(censored), risk_set_sum) / at_risk
  g <- rank[censored]
  score <- function(g) z * integral(g) - by_column(g * means, n, integral)
  block <- function(g) {
    crossprod(z, patients$cases * compensator(g) * z) - crossprod(means, patients$cases[censored] * g * means)
  }
  cross <- block(g)
  list(
    score = score(1), trend = score(g),
    contrast = x * (weight - 1) + by_column(x * weight, n, function(v) integral(risk_set_sum(v) / at_risk)),
    information = rbind(cbind(block(1), cross), cbind(cross, block(g^2)))
  )
}

by_column <- function(m, size, f) {
  matrix(vapply(seq_len(ncol(m)), function(k) f(m[, k]), numeric(size)), size, ncol(m))
}

# For each column of `x`, its standardised mean difference after weighting (`gap`) and a `z` statistic. The contrasts
# are projected off the model's scores, which allows for the estimation of the censoring model.
balance_test <- function(parts, x, cases, cluster) {
  if (ncol(x) == 0 || !all(is.finite(parts$contrast), is.finite(parts$score))) {
    return(NULL)
  }
  influence <- sqrt(cases) * qr.resid(qr(sqrt(cases) * parts$score), sqrt(cases) * parts$contrast)
  # A small group in which nobody happens to be censored shows no variance, so that of two more censorings is added.
  added_variance <- 2 * vapply(seq_len(ncol(x)), function(k) max(x[, k]^2), numeric(1))
  z <- colSums(influence) / sqrt(clustered_squares(influence, cluster) + added_variance)
  list(name = colnames(x), z = z, gap = colSums(cases * parts$weight * x) / sum(cases * parts$weight))
}

# The score test of proportional hazards for each column. The statistic `plain` uses the model-based variance, and `z`
# the larger of that and the sandwich variance, which allows for case weights and clusters.
trend_test <- function(parts, cases, cluster) {
  p <- seq_len(ncol(parts$score))
  if (length(p) == 0 || !all(is.finite(parts$information))) {
    return(NULL)
  }
  block <- function(a, b) parts$information[a * length(p) + p, b * length(p) + p, drop = FALSE]
  slopes <- qr.coef(qr(block(0, 0)), block(0, 1))
  slopes[is.na(slopes)] <- 0
  influence <- cases * (parts$trend - parts$score %*% slopes)
  variance <- diag(block(1, 1)) - colSums(slopes * block(0, 1))
  # A column has no trend to test if it is constant within strata, or if all censoring happens at one time.
  variance[variance < 1e-6] <- Inf
  total <- colSums(influence)
  z <- total / sqrt(pmax(variance, clustered_squares(influence, cluster)))
  list(name = colnames(parts$score), z = z, plain = total / sqrt(variance))
}

clustered_squares <- function(influence, cluster) {
  colSums((if (is.null(cluster)) influence else rowsum(influence, cluster, reorder = FALSE))^2)
}
