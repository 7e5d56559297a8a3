# How treatments of two or more values are coded. The generics are in object-treatment.R.

max_arms <- 20

#' @export
encode_treatment.pats_arms <- function(stage, x) {
  match(x, stage$levels) - 1
}

#' @export
encode_treatment.pats_binary <- function(stage, x) {
  levels <- as.vector(stage$levels)
  coded <- if (is.double(x)) identical(levels, c(0, 1)) else identical(levels, 0:1) && is_zero_one(x)
  if (coded) as.double(x) else match(x, stage$levels) - 1
}

#' @export
decode_treatment.pats_arms <- function(stage, x) {
  stage$levels[1 + x]
}

#' @export
is_treatment.pats_arms <- function(stage, x) {
  x %in% stage$levels
}

#' @export
treatment_basis.pats_arms <- function(stage, x) {
  outer(x, seq_along(stage$levels[-1]), `==`) + 0
}

#' @export
treatment_basis.pats_binary <- function(stage, x) {
  cbind(x, deparse.level = 0)
}

#' @export
basis_labels.pats_arms <- function(stage) {
  paste0(stage$label, stage$levels[-1])
}

#' @export
basis_labels.pats_binary <- function(stage) {
  stage$label
}

#' @export
with_exact_ties.pats_arms <- function(stage, net, tolerance) {
  net[which(abs(net) <= tolerance)] <- 0
  for (arm in seq_len(ncol(net))[-1]) {
    for (earlier in seq_len(arm - 1)) {
      tied <- which(abs(net[, arm] - net[, earlier]) <= tolerance)
      net[tied, arm] <- net[tied, earlier]
    }
  }
  net
}

#' @export
best_treatment.pats_arms <- function(stage, net) {
  max.col(cbind(numeric(nrow(net)), net), "first") - 1
}

#' @export
best_treatment.pats_binary <- function(stage, net) {
  as.numeric(net > 0)
}

#' @export
treatment_arm.pats_arms <- function(stage, x) {
  x
}

#' @export
predict_treatment.pats_arms <- function(stage, coefficients, design) {
  log_odds <- cbind(0, as_matrix(design) %*% matrix(coefficients, length(design)))
  odds <- exp(log_odds - row_maxima(log_odds))
  odds / rowSums(odds)
}

#' @export
predict_treatment.pats_binary <- function(stage, coefficients, design) {
  stats::plogis(linear_predictor(design, coefficients))
}

#' @export
decode_fitted.pats_arms <- function(stage, fitted) {
  fitted
}

#' @export
treatment_probability.pats_arms <- function(stage, model, x) {
  model$fitted[cbind(seq_along(x), x + 1)]
}

#' @export
treatment_probability.pats_binary <- function(stage, model, x) {
  1 - abs(x - model$fitted)
}

#' @export
constant_treatments.pats_arms <- function(stage, x) {
  seq_along(stage$levels) - 1
}

#' @export
default_contrasts.pats_arms <- function(stage, best) {
  lapply(seq_along(stage$levels[-1]), function(arm) list(arm, 0))
}

#' @export
treatment_phrases.pats_arms <- function(stage) {
  list(
    values = show_values(stage$levels, most = Inf),
    comparison = if (has_two_arms(stage)) "of both treatments" else "of that arm and the reference",
    imbalance = "Standardised mean difference", clear = "the choice is clear"
  )
}

arm_labels <- function(fit, j) {
  paste(fit$stages[[j]]$name, "=", as.character(fit$stages[[j]]$levels))
}
