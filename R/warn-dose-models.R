# Tests of what the fit of a dose assumes: that the blip is quadratic in the dose, and that the dose is normal given the
# history.

report_parabola <- function(fit, j) {
  p <- parabola_p(fit, j)
  if (isTRUE(p < 0.01)) {
    warn_pats(
      "dose_parabola",
      locate(
        at(j), "the effect of ", backticked(part_labels(fit, j)[1]), " is not a parabola (p = ", signif(p, 2),
        " for a cubic term), so the best dose and its interval may be far off."
      ),
      c(
        scale_advice(fit, j, "For a curve that rises fast and then levels off"),
        "Comparing a few doses as arms assumes no curve. A term missing from `treatment_free` can also cause this."
      )
    )
  } else if (!is.na(p)) {
    report_curvature(fit, j)
  }
}

# The p-value of a cubic term in the dose; NA if under four doses were observed, since a parabola fits any three.
parabola_p <- function(fit, j) {
  received <- stage_received(fit, j)
  if (length(unique(received[at_stage(observation_weights(fit, j), fit$stages[[j]]) > 0])) < 4) {
    return(NA_real_)
  }
  if (!has_residuals(fit$censoring)) {
    return(refitted_cubic_p(fit, j))
  }
  # G-estimation needs a term whose mean does not depend on the history, so it cubes the dose's residual.
  centre <- if (fit$options$solver == "gest") treatment_model(fit, j)$fitted else 0
  omitted_p(fit, j, scale(received - centre)^3)
}

# An accelerated failure time model has no residuals for a score test, so this refits with the cubic and gives Wald's
# test. The cubic term enters as a column for the dose in the design that multiplies the squared dose.
refitted_cubic_p <- function(fit, j) {
  cubic <- pad(c(scale(stage_received(fit, j))), fit$stages[[j]]$eligible)
  refit <- try_refit(with_added_curvature(without_tailoring(fit), j, list(cubic)))
  if (is.null(refit)) {
    return(NA_real_)
  }
  last <- max(which(refit$stage == j))
  z <- unlist(refit$coefficients)[last] / sqrt(refit$covariance[last, last])
  2 * stats::pt(-abs(z), min(residual_df(fit), curvature_df(fit, j)))
}

try_refit <- function(fit) {
  tryCatch(solve_again(fit, "sandwich"), pats_error = function(e) NULL)
}

# Tests the terms of `blip` that `curvature` leaves out. A blip that is not quadratic would fail this test too, so it
# runs only once the test of a cubic term has passed.
report_curvature <- function(fit, j) {
  stage <- fit$stages[[j]]
  parts <- blip_designs(fit, j, "blip")
  absent <- parts[[1]][setdiff(names(parts[[1]]), names(parts[[2]]))]
  if (length(absent) == 0 || !has_residuals(fit$censoring)) {
    return(invisible())
  }
  square <- if (fit$options$solver == "gest") centred_square(fit, j) else c(scale(stage_received(fit, j)))^2
  p <- omitted_p(fit, j, square * at_stage(as_matrix(absent), stage))
  if (any_rejects(p, 0.01)) {
    warn_pats(
      "dose_curvature",
      locate(
        at(j, "curvature"), "the curvature changes with ", backticked(names(absent)[which.min(p)]), " (p = ",
        signif(min(p, na.rm = TRUE), 2), "), which the formula leaves out, so the best dose may be off."
      ),
      "Add that term to `curvature`, or leave `curvature` out."
    )
  }
}

# The square of the centred dose, less its mean under the treatment model.
centred_square <- function(fit, j) {
  dose <- stage_received(fit, j)
  model <- treatment_model(fit, j)
  (dose - mean(dose))^2 - (model$fitted - mean(dose))^2 - model$scale^2
}

# For each column of `terms`, the p-value of a score test of adding it to the stage's outcome model; NA if the model
# already spans it, or fits exactly. The weights and the later stages' estimates are treated as fixed.
omitted_p <- function(fit, j, terms) {
  stage <- fit$stages[[j]]
  treatment_free <- model_columns(fit, j, "treatment_free")
  residuals <- stage_residuals(fit, j)
  gest <- fit$options$solver == "gest"
  weights <- at_stage(case_weights(fit) * observation_weights(fit, j), stage) * !is.na(residuals)
  root_weights <- sqrt(weights * if (gest) 1 else equation_weights(fit, j))
  residuals <- root_weights * replace(residuals, is.na(residuals), 0)
  if (!isTRUE(sum(residuals^2) > 1e-24 * sum((root_weights * at_stage(stage$pseudo_outcome, stage))^2))) {
    return(rep(NA_real_, ncol(terms)))
  }
  parts <- lapply(blip_designs(fit, j, "blip"), function(design) at_stage(as_matrix(design), stage))
  treatment_free <- if (length(treatment_free) > 0) at_stage(as_matrix(treatment_free), stage)
  design <- function(linear, square) root_weights * cbind(treatment_free, linear * parts[[1]], square * parts[[2]])
  dose <- stage_received(fit, j)
  regressors <- qr(design(dose, dose^2), tol = 1e-11)
  terms <- root_weights * terms
  # The terms are made orthogonal to the regressors, which allows for the estimation of the model's own coefficients.
  adjusted <- if (gest) {
    instruments <- design(dose - treatment_model(fit, j)$fitted, centred_square(fit, j))
    projected <- function(x) qr.qty(regressors, x)[seq_len(regressors$rank), , drop = FALSE]
    coefficients <- qr.coef(qr(projected(instruments), tol = 1e-11), projected(terms))
    terms - instruments %*% replace(coefficients, is.na(coefficients), 0)
  } else {
    qr.resid(regressors, terms)
  }
  replace(mean_zero_p(adjusted * residuals, fit, j), colSums(adjusted^2) < 1e-14 * colSums(terms^2), NA)
}

# For each column of a stage's `scores`, the p-value of a t test, over patients or clusters, that its mean is zero.
mean_zero_p <- function(scores, fit, j) {
  cluster <- at_stage(cluster_index(fit), fit$stages[[j]])
  sums <- if (is.null(cluster)) scores else rowsum(scores, cluster)
  if (nrow(sums) < 2) {
    return(rep(NA_real_, ncol(sums)))
  }
  2 * stats::pt(-abs(colMeans(sums)) / apply(sums, 2, stats::sd) * sqrt(nrow(sums)), nrow(sums) - 1)
}

# Whether any of the tests rejects, by Bonferroni's rule.
any_rejects <- function(p, level) {
  any(p < level / sum(!is.na(p)), na.rm = TRUE)
}

# By double robustness, a wrong model of the dose, or capped weights, do no harm if `treatment_free` is right. So this
# warns only if further treatment-free terms also predict the outcome, and move an estimate by over half a standard
# error.
report_dose_model <- function(fit, j) {
  stage <- fit$stages[[j]]
  terms <- further_terms(fit, j)
  misspecified <- contradicts_normal(fit, j, terms)
  if (ncol(terms) == 0 || !(misspecified || (!is.null(stage$truncate) && weighs_by_density(fit, j)))) {
    return(invisible())
  }
  p <- if (has_residuals(fit$censoring)) omitted_p(fit, j, terms)
  shift <- if (is.null(p) || any_rejects(p, 0.01)) shift_by_terms(fit, j, terms) else 0
  if (shift > 0.5) {
    strongest <- colnames(terms)[which.min(replace(p, !nzchar(colnames(terms)), NA))]
    warn_dose_model(fit, j, misspecified, shift, strongest)
  }
}

# The cause is a `misspecified` model of the dose, or else the cap on the weights. `strongest` is the named term with
# the smallest p-value, if there is one.
warn_dose_model <- function(fit, j, misspecified, shift, strongest) {
  cause <- if (misspecified) c("data contradict the normal model", "it") else c("cap unbalances the weights", "them")
  warn_pats(
    "dose_model",
    locate(
      at(j, "treatment"), "the ", cause[1], " of ", backticked(part_labels(fit, j)[1]),
      ", and the estimates depend on ", cause[2], ": further terms in `treatment_free` move the estimates by ",
      round(shift, 1), " standard errors. They may be biased."
    ),
    c(
      paste0(
        "Make `treatment_free` more flexible, with squares, splines or interactions",
        if (length(strongest) > 0) paste0("; start with ", backticked(strongest)), "."
      ),
      if (misspecified) "Or compare a few doses as arms, whose model assumes no distribution."
    )
  )
}

# The terms to try in `treatment_free`, as a matrix: the treatment model's columns, their squares, and the square and
# cube of the expected dose. A column's name is "" unless the user could write it in a formula.
further_terms <- function(fit, j) {
  stage <- fit$stages[[j]]
  columns <- Filter(function(x) min(x) < max(x), lapply(model_columns(fit, j, "treatment"), at_stage, stage))
  if (length(columns) == 0) {
    return(matrix(0, length(stage_received(fit, j)), 0))
  }
  standard <- function(x) (x - mean(x)) / max(stats::sd(x), .Machine$double.xmin)
  nonbinary <- Filter(function(x) any(x > min(x) & x < max(x)), columns)
  squares <- lapply(nonbinary, function(x) standard(x)^2)
  # A column of a spline or of an interaction cannot be squared by its name.
  names(squares) <- ifelse(names(nonbinary) %in% names(fit$columns), sprintf("I(%s^2)", names(nonbinary)), "")
  linear <- stats::setNames(lapply(columns, standard), column_terms(names(columns), stage$terms$treatment))
  expected <- standard(treatment_model(fit, j)$fitted)
  as_matrix(c(linear, squares, list(expected^2, expected^3)))
}

# The term that each column comes from, going by its name; "" if that is not clear.
column_terms <- function(columns, terms) {
  labels <- attr(terms, "term.labels")
  labels <- labels[order(-nchar(labels))]
  vapply(columns, function(column) c(labels[startsWith(column, labels)], "")[1], character(1))
}

# Whether the data reject the normal linear model of the dose: its residuals' mean or variance depends on `terms`, or
# the residuals are not normal.
contradicts_normal <- function(fit, j, terms) {
  if (ncol(terms) == 0) {
    return(FALSE)
  }
  model <- treatment_model(fit, j)
  r <- (stage_received(fit, j) - model$fitted) / model$scale
  design <- at_stage(as_matrix(model_columns(fit, j, "treatment")), fit$stages[[j]])
  adjusted <- stats::lm.wfit(design, terms, model$cases)$residuals
  centred <- sweep(terms, 2, colSums(model$cases * terms) / sum(model$cases))
  nonzero <- function(x) x[, colSums(x^2) > 1e-14 * colSums(terms^2), drop = FALSE]
  # These scores compare the residuals' characteristic function with the normal one. They are bounded, and detect a
  # point mass of untreated patients that the moments miss.
  characteristic <- lapply(2:3, function(k) {
    normal_value <- exp(-k^2 / 2)
    cbind(sin(k * r) - normal_value * k * r, cos(k * r) - normal_value * (1 - k^2 * (r^2 - 1) / 2))
  })
  scores <- cbind(r * nonzero(adjusted), (r^2 - 1) * nonzero(centred), r^3 - 3 * r, do.call(cbind, characteristic))
  any_rejects(mean_zero_p(model$cases * scores, fit, j), 0.005)
}

# The largest change in a coefficient of the stage, in standard errors, when `terms` are added to `treatment_free`.
shift_by_terms <- function(fit, j, terms) {
  variant <- if (has_sandwich(fit)) fit else without_tailoring(fit)
  before <- try_refit(variant)
  added <- lapply(seq_len(ncol(terms)), function(k) pad(terms[, k], fit$stages[[j]]$eligible))
  after <- try_refit(with_added_columns(variant, j, "treatment_free", added))
  if (is.null(before) || is.null(after)) {
    return(0)
  }
  shifts <- abs(unlist(after$coefficients) - unlist(before$coefficients)) / sqrt(diag(before$covariance))
  max(0, shifts[setdiff(which(before$stage == j), if (has_sandwich(fit)) fit$fixed)], na.rm = TRUE)
}

# Advice to try the other transformations that are defined at all the stage's doses; NULL if there is none. `purpose`
# opens the sentence.
scale_advice <- function(fit, j, purpose) {
  stage <- fit$stages[[j]]
  lowest <- min(stage$range, decode_treatment(stage, min(stage_received(fit, j))))
  usable <- setdiff(c(if (lowest > 0) "log" else if (lowest == 0) "log1p", if (lowest >= 0) "sqrt"), stage[["scale"]])
  if (length(usable) > 0) {
    paste0(purpose, ", try ", listing(paste0("`scale = \"", usable, "\"`"), "or"), " in `dose()`.")
  }
}
