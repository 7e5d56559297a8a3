# Plain weights rest on their models of staying, so each spell's model is tested against its data.

# Each of the two checks has this chance of a false alarm, shared among its columns and spells.
weights_alarm <- 0.01

report_plain_weights <- function(fit) {
  tests <- lapply(seq_along(fitted_intervals(fit)), interval_tests, fit = fit)
  evidence <- Filter(Negate(is.null), list(worst_imbalance(fit, tests), worst_trend(fit, tests)))
  consequence <- "The effects rest on these weights alone, and can be badly biased."
  if (length(evidence) > 0) {
    remedy <- if (!allows(fit, "augmented")) {
      "Add it to the formula, or the visit; or with a `horizon`, put it in `strata()`."
    } else {
      c(augmented_advice(fit), "It has a second chance to be right. Mend the formula too, if you can.")
    }
    warn_pats(
      "censoring_fit",
      locate(evidence[[1]], paste0("\n", c(evidence[-1], consequence), collapse = "")),
      remedy
    )
  }
}

# The `stage`, `name`, `z` and `gap` of the column that fails a check worst; NULL if none fails.
worst_column <- function(tests, check) {
  found <- lapply(tests, `[[`, check)
  field <- function(name) unlist(lapply(found, `[[`, name), use.names = FALSE)
  z <- as.double(field("z"))
  k <- which.max(abs(z))
  if (length(k) == 1 && abs(z[k]) > stats::qnorm(1 - weights_alarm / 2 / length(z))) {
    stages <- unlist(lapply(tests, function(test) rep(test$stage, length(test[[check]]$z))))
    list(stage = stages[k], name = backticked(field("name")[k]), z = z[k], gap = field("gap")[k])
  }
}

worst_imbalance <- function(fit, tests) {
  worst <- worst_column(tests, "balance")
  if (!is.null(worst)) {
    locate(
      at_censoring(fit, worst$stage), "once weighted, the patients who stayed still differ from the cohort in ",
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

interval_tests <- function(fit, k) {
  interval <- fitted_intervals(fit)[[k]]
  report <- fit$censoring$reports[[k]]
  rows <- tested_rows(interval$at_risk == 1 & case_weights(fit) > 0)
  if (sum(interval$uncensored[rows] == 0) < 10) {
    return(NULL)
  }
  cases <- case_weights(fit)[rows] / mean(case_weights(fit)[rows])
  cluster <- cluster_index(fit)[rows]
  x <- standardised(cohort_columns(fit, interval$decided, rows), cases)
  design <- lapply(interval$design, `[`, rows)
  own <- list(uncensored = interval$uncensored[rows], time = interval$time[rows], stratum = interval$stratum[rows], cases = cases)
  own$predictor <- linear_predictor(design, report$coefficients) + 0 * cases
  probability <- core_censoring_survival(interval$model, c(own, scale = report$scale))
  own$weight <- ifelse(own$uncensored == 1, 1 / probability, 0)
  parts <- if (interval$model %in% c("cox", "km")) {
    cox_parts(own, standardised(design, cases), x)
  } else {
    parametric_parts(own, as_matrix(design), x, interval$model, report$scale)
  }
  list(
    stage = interval$stage, balance = balance_test(parts, x, cases, cluster),
    trend = if (interval$model == "cox") trend_test(parts, cases, cluster)
  )
}

# The treatment and the treatment-free columns of a stage.
cohort_columns <- function(fit, j, rows) {
  stage <- fit$stages[[j]]
  basis <- treatment_basis(stage, received_codes(fit, j)[rows])
  treatment <- lapply(seq_len(ncol(basis)), function(k) basis[, k])
  c(stats::setNames(treatment, rep(stage$name, ncol(basis))), lapply(model_columns(fit, j, "treatment_free"), `[`, rows))
}

# A matrix of the columns that vary, each with mean 0 and variance 1.
standardised <- function(columns, cases) {
  vapply(Filter(function(x) any(x != x[1]), columns), function(x) {
    x <- x - mean(cases * x)
    x / sqrt(mean(cases * x^2))
  }, cases)
}

# Each patient's `weight`, `score`, and part in the `contrast` of `x` between the weighted and the cohort.
parametric_parts <- function(own, design, x, model, scale) {
  lost <- 1 - own$uncensored
  if (model == "logistic") {
    score <- design * (own$uncensored - stats::plogis(own$predictor))
  } else {
    z <- (own$time - own$predictor) / scale
    slope <- if (model == "weibull") {
      exp(z) - lost
    } else {
      ifelse(lost == 1, z, exp(stats::dnorm(z, log = TRUE) - stats::pnorm(-z, log.p = TRUE)))
    }
    score <- cbind(design * slope, z * slope - lost)
  }
  list(weight = own$weight, score = score, contrast = x * (own$weight - 1))
}

# The same for a Cox model, whose contrast allows for the fitted baseline. `trend` holds the scores of
# each column of `z` times the rank of time, and `information` is for `score` and `trend` together.
cox_parts <- function(own, z, x) {
  rank <- stats::ecdf(own$time[own$uncensored == 0])(own$time) - 0.5
  sorted <- order(own$stratum, own$time, -own$uncensored)
  strata <- lapply(split(sorted, as.integer(own$stratum[sorted])), function(rows) {
    cox_stratum(lapply(own, `[`, rows), rank[rows], z[rows, , drop = FALSE], x[rows, , drop = FALSE])
  })
  back <- order(sorted)
  stacked <- function(name) do.call(rbind, lapply(strata, `[[`, name))[back, , drop = FALSE]
  list(
    weight = own$weight, contrast = stacked("contrast"), score = stacked("score"),
    trend = stacked("trend"), information = Reduce(`+`, lapply(strata, `[[`, "information"))
  )
}

# The rows are in order of time. At a tie those who stayed come first, and are no longer at risk.
cox_stratum <- function(own, rank, z, x) {
  n <- length(rank)
  lost <- which(own$uncensored == 0)
  first <- lost[match(own$time[lost], own$time[lost])]
  passed <- 1 + findInterval(seq_len(n), first)
  risk <- exp(own$predictor - max(own$predictor))
  onwards <- function(v) cumsum((own$cases * risk * v)[n:1])[n + 1 - first]
  at_risk <- onwards(1)
  hazard <- own$cases[lost] / at_risk
  so_far <- function(v) risk * c(0, cumsum(hazard * v))[passed]
  # The integral of a function of time against each patient's martingale.
  integral <- function(v) replace(numeric(n), lost, v) - so_far(v)
  weight <- own$weight
  means <- by_column(z, length(lost), onwards) / at_risk
  g <- rank[lost]
  score <- function(g) z * integral(g) - by_column(g * means, n, integral)
  block <- function(g) crossprod(z, own$cases * so_far(g) * z) - crossprod(means, own$cases[lost] * g * means)
  cross <- block(g)
  list(
    score = score(1), trend = score(g),
    contrast = x * (weight - 1) + by_column(x * weight, n, function(v) integral(onwards(v) / at_risk)),
    information = rbind(cbind(block(1), cross), cbind(cross, block(g^2)))
  )
}

by_column <- function(m, size, f) {
  matrix(vapply(seq_len(ncol(m)), function(k) f(m[, k]), numeric(size)), size, ncol(m))
}

clustered_squares <- function(influence, cluster) {
  colSums((if (is.null(cluster)) influence else rowsum(influence, cluster, reorder = FALSE))^2)
}

# Fitting the model takes from each contrast whatever its scores explain.
balance_test <- function(parts, x, cases, cluster) {
  if (ncol(x) == 0 || !all(is.finite(parts$contrast), is.finite(parts$score))) {
    return(NULL)
  }
  influence <- sqrt(cases) * qr.resid(qr(sqrt(cases) * parts$score), sqrt(cases) * parts$contrast)
  # A small group that happens to lose nobody shows no variance, so two more losses are allowed for.
  unseen <- 2 * vapply(seq_len(ncol(x)), function(k) max(x[, k]^2), numeric(1))
  z <- colSums(influence) / sqrt(clustered_squares(influence, cluster) + unseen)
  list(name = colnames(x), z = z, gap = colSums(cases * parts$weight * x) / sum(cases * parts$weight))
}

# The score test of proportional hazards for each column. `plain` has the model's variance, and `z` the
# larger of that and the sandwich's, which allows for case weights and clusters.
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
  # A column has no trend to test if the strata fix it, or if all are lost at one time.
  variance[variance < 1e-6] <- Inf
  total <- colSums(influence)
  z <- total / sqrt(pmax(variance, clustered_squares(influence, cluster)))
  list(name = colnames(parts$score), z = z, plain = total / sqrt(variance))
}
