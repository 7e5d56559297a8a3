# The scale of a dose. The core sees the dose on that scale, and the user never does.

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
encode_dose <- function(stage, x) {
  suppressWarnings(scale_of(stage)$to(as.double(x)))
}

# Rounding gives back the very number that was encoded.
decode_dose <- function(stage, x) {
  if (is.null(stage[["scale"]])) {
    return(x)
  }
  end <- match(x, coded_range(stage))
  replace(signif(scale_of(stage)$from(x), 14), !is.na(end), stage$range[end[!is.na(end)]])
}

coded_range <- function(stage) {
  encode_dose(stage, stage$range)
}

stop_off_scale <- function(scale, subject, remedy) {
  needs <- paste0("`scale = \"", scale, "\"` cannot take: it needs doses ", dose_scales[[scale]]$needs, ".")
  stop_pats("dose_scale", locate(subject, " a dose that ", needs), remedy)
}

# Advice to try the scales that would take the stage's doses, other than its own; NULL if there is none.
scale_advice <- function(fit, j, purpose) {
  stage <- fit$stages[[j]]
  lowest <- min(stage$range, decode_dose(stage, min(stage_received(fit, j))))
  usable <- setdiff(c(if (lowest > 0) "log" else if (lowest == 0) "log1p", if (lowest >= 0) "sqrt"), stage[["scale"]])
  if (length(usable) > 0) {
    paste0(purpose, ", try ", listing(paste0("`scale = \"", usable, "\"`"), "or"), " in `dose()`.")
  }
}
