# How a dose is coded. The core sees the dose on its `scale`, and the user never does.
# The generics are in object-treatment.R.

dose_scales <- list(
  identity = list(to = identity, from = identity, words = c("", "")),
  sqrt = list(to = sqrt, from = function(x) pmax(x, 0)^2, words = c("max(0, ", ")^2"), needs = "of 0 or more"),
  log = list(to = log, from = exp, words = c("exp(", ")"), needs = "above 0"),
  log1p = list(to = log1p, from = expm1, words = c("exp(", ") - 1"), needs = "above -1")
)

# A stage has no `scale` if its dose is taken as it is.
scale_of <- function(stage) {
  dose_scales[[stage[["scale"]] %||% "identity"]]
}

# Not finite for a dose that the scale cannot take.
#' @export
encode_treatment.pats_dose <- function(stage, x) {
  suppressWarnings(scale_of(stage)$to(as.double(x)))
}

# Rounding gives back the very number that was encoded.
#' @export
decode_treatment.pats_dose <- function(stage, x) {
  if (is.null(stage[["scale"]])) {
    return(x)
  }
  end <- match(x, coded_range(stage))
  replace(signif(scale_of(stage)$from(x), 14), !is.na(end), stage$range[end[!is.na(end)]])
}

coded_range <- function(stage) {
  encode_treatment(stage, stage$range)
}

stop_off_scale <- function(scale, subject, remedy) {
  needs <- paste0("`scale = \"", scale, "\"` cannot take: it needs doses ", dose_scales[[scale]]$needs, ".")
  stop_pats("dose_scale", locate(subject, " a dose that ", needs), remedy)
}

#' @export
is_treatment.pats_dose <- function(stage, x) {
  is.numeric(x) & is.finite(x)
}

#' @export
treatment_basis.pats_dose <- function(stage, x) {
  cbind(x, x^2, deparse.level = 0)
}

#' @export
basis_labels.pats_dose <- function(stage) {
  label <- if (is.null(stage[["scale"]])) stage$label else paste0(stage$scale, "(", stage$label, ")")
  c(label, deparse1(bquote(I(.(str2lang(label))^2))))
}

# A curve is straight if its bend over the range is rounding error, and its two ends can then be tied, as can those of
# a convex one.
#' @export
with_exact_ties.pats_dose <- function(stage, net, tolerance) {
  ends <- coded_range(stage)
  net[which(abs(net[, 2]) * diff(ends)^2 <= tolerance), 2] <- 0
  tied <- which(abs(net[, 1] + net[, 2] * sum(ends)) * diff(ends) <= tolerance)
  net[tied, 1] <- -net[tied, 2] * sum(ends)
  net
}

#' @export
best_treatment.pats_dose <- function(stage, net) {
  ends <- coded_range(stage)
  vertex <- pmin(pmax(-0.5 * net[, 1] / net[, 2], ends[1]), ends[2])
  as.double(ifelse(net[, 2] < 0, vertex, ends[1 + (net[, 1] + net[, 2] * sum(ends) > 0)]))
}

#' @export
treatment_arm.pats_dose <- function(stage, x) {
  numeric(length(x))
}

#' @export
predict_treatment.pats_dose <- function(stage, coefficients, design) {
  linear_predictor(design, coefficients)
}

#' @export
decode_fitted.pats_dose <- function(stage, fitted) {
  decode_treatment(stage, fitted)
}

#' @export
treatment_probability.pats_dose <- function(stage, model, x) {
  stats::dnorm(x, model$fitted, model$scale)
}

#' @export
constant_treatments.pats_dose <- function(stage, x) {
  usual <- signif(stats::quantile(decode_treatment(stage, x), 1:3 / 4, names = FALSE), 3)
  encode_treatment(stage, unique(pmin(pmax(usual, stage$range[1]), stage$range[2])))
}

#' @export
default_contrasts.pats_dose <- function(stage, best) {
  list(list(best, coded_range(stage)[1]))
}

#' @export
treatment_phrases.pats_dose <- function(stage) {
  list(
    values = "numbers", comparison = "at three or more doses", imbalance = "Correlation with the dose",
    clear = "the curve clearly bends towards a best dose"
  )
}
