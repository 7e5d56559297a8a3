#' Mark a treatment as a dose
#'
#' Written on the left of a `treatment` formula, as in
#' `dose(D, range = c(0, 10)) ~ age + weight`. The blip is then a parabola in the
#' dose: `D` times the terms of `blip`, plus `D^2` times those of `curvature`. The
#' treatment model is a normal linear one, whatever `balance` says.
#'
#' The best dose is the parabola's vertex if it is concave, held within `range`,
#' and otherwise the better end of `range`. The fit warns if many patients' best
#' dose is at an end or far from the doses that similar patients had, if the curve
#' is not concave, and if a few patients dominate the weights.
#'
#' With four or more doses, every fit tests the parabola against a cubic term, and
#' warns if p < 0.01, as it does for a term of `blip` that `curvature` wrongly
#' leaves out. It also warns if the doses contradict the normal model while
#' the estimates lean on it, which they do when `treatment_free` misses a term.
#'
#' @param x A numeric vector: the dose.
#' @param range `NULL` for the observed range, or two numbers: the lowest and the
#'   highest dose that may be recommended. Observed doses may lie outside it.
#' @param curvature `NULL` for the terms of `blip`, or a one-sided formula of some
#'   of them. `~1` gives everyone the same curvature, which is far more stable.
#' @param scale A string: `"identity"`, `"sqrt"`, `"log"` or `"log1p"`. That function
#'   of the dose takes its place in the parabola and in the treatment model, which
#'   suits an effect that levels off, and skewed doses. Coefficients are on that scale.
#'   `range`, rules, predictions and plots stay in the dose's own units. With `"log"`,
#'   a blip is the gain over a dose of 1, not 0.
#' @param truncate A number above 0.5 and at most 1: the quantile at which the weights
#'   of dWOLS and of IPTW are capped, such as `0.99`. Each replicate finds its own cap,
#'   and the sandwich takes it as fixed. Capped weights balance less well, so
#'   more rests on `treatment_free`.
#' @return `x`, unchanged.
#' @examples
#' set.seed(1)
#' d <- data.frame(X = rbinom(1000, 1, 0.5), Z = rnorm(1000))
#' d$D <- rnorm(1000, 5 + 0.3 * d$Z, 1.5)
#' d$Y <- with(d, Z + D * (1.6 + 1.2 * X + 0.3 * Z) - 0.2 * D^2 + rnorm(1000))
#' fit <- pats_ce_dwols(Y, dose(D, c(0, 10), curvature = ~1) ~ X + Z, ~ X + Z, ~ X + Z, ~X, d)
#' fit
#' predict(fit, data.frame(X = 0:1), interval = "confidence")
#' @export
dose <- function(x, range = NULL, curvature = NULL, scale = c("identity", "sqrt", "log", "log1p"), truncate = 1) {
  if (!is.null(range) && !(is.numeric(range) && all(length(range) == 2, is.finite(range), diff(range) > 0))) {
    stop_argument("range", "two numbers, the lowest dose and then the highest", range)
  }
  if (!is.null(curvature) && !rlang::is_formula(curvature, lhs = FALSE)) {
    stop_argument("curvature", "a one-sided formula, such as `~1`", curvature)
  }
  check_choice(scale, "scale", names(dose_scales))
  if (!is_number(truncate) || truncate <= 0.5 || truncate > 1) {
    stop_argument("truncate", "a quantile above 0.5 and at most 1, such as 0.99", truncate)
  }
  x
}

# The arguments of a formula's dose(), with `x` unevaluated; NULL if it has none.
read_dose_call <- function(formula, j) {
  if (!rlang::is_call(formula[[2]], "dose", ns = c("", "pats"))) {
    return(NULL)
  }
  arguments <- tryCatch(
    {
      call <- match.call(dose, formula[[2]])
      c(list(x = call$x), lapply(as.list(call)[setdiff(names(call), c("", "x"))], eval, environment(formula)))
    },
    error = function(e) list(problem = conditionMessage(e))
  )
  if (is.null(arguments$x)) {
    stop_pats(
      "treatment",
      locate(at(j, "treatment"), "`dose()` could not be read: ", arguments$problem %||% "it names no variable"),
      "Write it as in `dose(D, range = c(0, 10))`."
    )
  }
  do.call(dose, replace(arguments, "x", 0), quote = TRUE)
  arguments
}

#' @export
read_treatment_values.pats_dose <- function(stage, value, given, j) {
  value <- read_numbers(list(value = value, label = given$name), "treatment", length(value), j)
  doses <- unique(value)
  has <- locate(at(j, "treatment"), "the dose ", backticked(given$name), " has ")
  if (length(doses) < 3) {
    stop_pats(
      "treatment", locate(has, show_count(length(doses), "value"), ", and a curve needs three."), "Leave `dose()` out."
    )
  }
  codes <- doses[is_missing_code(doses)]
  if (length(codes) > 0) {
    warn_pats(
      "dose", locate(has, "the value ", show_values(codes), ", which looks like a code for missing."),
      "It is fitted as a dose. Recode it to NA if it is none."
    )
  }
  options <- Filter(Negate(is.null), given$dose[c("range", "curvature", "scale", "truncate")])
  dose <- as.call(c(quote(dose), given$dose$x, options))
  stage$range <- as.double(options$range %||% range(doses))
  stage$left <- seal_call(dose, given$columns)
  stage$scale <- if (!identical(options$scale[1], "identity")) options$scale[1]
  stage$truncate <- if (isTRUE(options$truncate < 1)) options$truncate
  lowest <- min(doses, stage$range)
  if (!is.finite(encode_treatment(stage, lowest))) {
    what <- if (lowest < min(doses)) "`range`" else backticked(given$name)
    stop_off_scale(
      stage$scale, locate(at(j, "treatment"), what, " reaches ", lowest, ","),
      if (lowest == 0) "Use `scale = \"log1p\"` or `\"sqrt\"`." else "Correct it, or leave `scale` out."
    )
  }
  stage
}
