# Tests of what a dose's fit assumes: the parabola, and the normal model of the dose.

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

# Tests the terms of `blip` that `curvature` leaves out. A wrong shape would fail this too, so it comes second.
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
        at(j, "curvature"), "the curve's bend changes with ", backticked(names(absent)[which.min(p)]), " (p = ",
        signif(min(p, na.rm = TRUE), 2), "), which it leaves out, so the best dose may be off."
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

# NA if only three doses were seen, since a parabola passes through any three.
parabola_p <- function(fit, j) {
  received <- stage_received(fit, j)
  if (length(unique(received[at_stage(observation_weights(fit, j), fit$stages[[j]]) > 0])) < 4) {
    return(NA_real_)
  }
  if (!has_residuals(fit$censoring)) {
    return(refitted_cubic_p(fit, j))
  }
  # G-estimation needs a term whose mean does not move with the history.
  centre <- if (fit$options$solver == "gest") treatment_model(fit, j)$fitted else 0
  omitted_p(fit, j, scale(received - centre)^3)
}

# A censored time has no residual, so the cubic is fitted: the square's design gains the dose.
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

# For each column of `terms`, a score test of adding it to the stage's outcome model.
# It takes the weights and the later stages' estimates as known.
omitted_p <- function(fit, j, terms) {
  stage <- fit$stages[[j]]
  free <- model_columns(fit, j, "treatment_free")
  residuals <- stage_residuals(fit, j)
  gest <- fit$options$solver == "gest"
  weights <- at_stage(case_weights(fit) * observation_weights(fit, j), stage) * !is.na(residuals)
  root <- sqrt(weights * if (gest) 1 else equation_weights(fit, j))
  residuals <- root * replace(residuals, is.na(residuals), 0)
  if (!isTRUE(sum(residuals^2) > 1e-24 * sum((root * at_stage(stage$pseudo_outcome, stage))^2))) {
    return(rep(NA_real_, ncol(terms)))
  }
  parts <- lapply(blip_designs(fit, j, "blip"), function(design) at_stage(as_matrix(design), stage))
  free <- if (length(free) > 0) at_stage(as_matrix(free), stage)
  design <- function(linear, square) root * cbind(free, linear * parts[[1]], square * parts[[2]])
  dose <- stage_received(fit, j)
  regressors <- qr(design(dose, dose^2), tol = 1e-11)
  terms <- root * terms
  left <- if (gest) {
    instruments <- design(dose - treatment_model(fit, j)$fitted, centred_square(fit, j))
    along <- function(x) qr.qty(regressors, x)[seq_len(regressors$rank), , drop = FALSE]
    coefficients <- qr.coef(qr(along(instruments), tol = 1e-11), along(terms))
    terms - instruments %*% replace(coefficients, is.na(coefficients), 0)
  } else {
    qr.resid(regressors, terms)
  }
  replace(mean_zero_p(left * residuals, fit, j), colSums(left^2) < 1e-14 * colSums(terms^2), NA)
}

# For each column of a stage's `scores`, a t test over patients or clusters that its mean is zero.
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

# The estimates survive a wrong dose model, or capped weights, if `treatment_free` is right.
# So they lean on the model if further terms there both matter and move them.
report_dose_model <- function(fit, j) {
  stage <- fit$stages[[j]]
  terms <- further_terms(fit, j)
  wrong <- contradicts_normal(fit, j, terms)
  if (ncol(terms) == 0 || !(wrong || (!is.null(stage$truncate) && weighs_by_density(fit)))) {
    return(invisible())
  }
  p <- if (has_residuals(fit$censoring)) omitted_p(fit, j, terms)
  shift <- if (is.null(p) || any_rejects(p, 0.01)) shift_by_terms(fit, j, terms) else 0
  if (shift > 0.5) {
    warn_dose_model(fit, j, wrong, shift, colnames(terms)[which.min(replace(p, !nzchar(colnames(terms)), NA))])
  }
}

# The cause is a `wrong` model, or else the cap. `best` is the term that matters most, if one has a name.
warn_dose_model <- function(fit, j, wrong, shift, best) {
  cause <- if (wrong) c("data contradict the normal model", "it") else c("cap unbalances the weights", "them")
  warn_pats(
    "dose_model",
    locate(
      at(j, "treatment"), "the ", cause[1], " of ", backticked(part_labels(fit, j)[1]),
      ", and the estimates lean on ", cause[2], ": further terms in `treatment_free` move the estimates by ",
      round(shift, 1), " standard errors. They may be biased."
    ),
    c(
      paste0(
        "Make `treatment_free` more flexible, with squares, splines or interactions",
        if (length(best) > 0) paste0("; start with ", backticked(best)), "."
      ),
      if (wrong) "Or compare a few doses as arms, whose model assumes no distribution."
    )
  )
}

# The treatment model's columns, their squares, and powers of the expected dose, which have no name.
further_terms <- function(fit, j) {
  stage <- fit$stages[[j]]
  columns <- Filter(function(x) min(x) < max(x), lapply(model_columns(fit, j, "treatment"), at_stage, stage))
  if (length(columns) == 0) {
    return(matrix(0, length(stage_received(fit, j)), 0))
  }
  standard <- function(x) (x - mean(x)) / max(stats::sd(x), .Machine$double.xmin)
  curved <- Filter(function(x) any(x > min(x) & x < max(x)), columns)
  squares <- lapply(curved, function(x) standard(x)^2)
  # A column of a spline or of an interaction cannot be squared by its name.
  names(squares) <- ifelse(names(curved) %in% names(fit$columns), sprintf("I(%s^2)", names(curved)), "")
  plain <- stats::setNames(lapply(columns, standard), column_terms(names(columns), stage$terms$treatment))
  expected <- standard(treatment_model(fit, j)$fitted)
  as_matrix(c(plain, squares, list(expected^2, expected^3)))
}

# The term that each column comes from, going by its name; "" if that is not clear.
column_terms <- function(columns, terms) {
  labels <- attr(terms, "term.labels")
  labels <- labels[order(-nchar(labels))]
  vapply(columns, function(column) c(labels[startsWith(column, labels)], "")[1], character(1))
}

# Whether the dose's mean or variance moves with `terms`, or its residuals are not normal.
contradicts_normal <- function(fit, j, terms) {
  if (ncol(terms) == 0) {
    return(FALSE)
  }
  model <- treatment_model(fit, j)
  r <- (stage_received(fit, j) - model$fitted) / model$scale
  design <- at_stage(as_matrix(model_columns(fit, j, "treatment")), fit$stages[[j]])
  left <- stats::lm.wfit(design, terms, model$cases)$residuals
  centred <- sweep(terms, 2, colSums(model$cases * terms) / sum(model$cases))
  real <- function(x) x[, colSums(x^2) > 1e-14 * colSums(terms^2), drop = FALSE]
  # The characteristic function is bounded, and sees a lump of untreated patients that the moments miss.
  waves <- lapply(2:3, function(k) {
    height <- exp(-k^2 / 2)
    cbind(sin(k * r) - height * k * r, cos(k * r) - height * (1 - k^2 * (r^2 - 1) / 2))
  })
  scores <- cbind(r * real(left), (r^2 - 1) * real(centred), r^3 - 3 * r, do.call(cbind, waves))
  any_rejects(mean_zero_p(model$cases * scores, fit, j), 0.005)
}

# The most that a coefficient of the stage moves when `treatment_free` gains `terms`, in standard errors.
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

# Advice to try the scales that would take the stage's doses, other than its own; NULL if there is none.
scale_advice <- function(fit, j, purpose) {
  stage <- fit$stages[[j]]
  lowest <- min(stage$range, decode_treatment(stage, min(stage_received(fit, j))))
  usable <- setdiff(c(if (lowest > 0) "log" else if (lowest == 0) "log1p", if (lowest >= 0) "sqrt"), stage[["scale"]])
  if (length(usable) > 0) {
    paste0(purpose, ", try ", listing(paste0("`scale = \"", usable, "\"`"), "or"), " in `dose()`.")
  }
}
