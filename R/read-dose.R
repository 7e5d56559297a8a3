#' Specify a continuous treatment, or dose
#'
#' `dose()` marks a treatment as continuous, so that the estimator finds an individualised dosing rule: the best dose
#' for each patient, given their tailoring variables. Write it on the left of the `treatment` formula of [pats()] or of
#' another estimator, as in `dose(D, range = c(0, 10)) ~ age + weight`.
#'
#' @section Models and assumptions:
#' The *blip* is the effect of a dose `D`, compared with a dose of 0, for patients with given covariates. It is assumed
#' to be quadratic in the dose: `D` times the terms of `blip`, plus `D^2` times the terms of `curvature`.
#'
#' The treatment model is a linear regression of the dose on the confounders, with normal errors. Its density, the
#' generalised propensity score, takes the place of the propensity score. The estimator's `balance` argument has no
#' effect on a dose.
#'
#' The causal assumptions of [pats()] apply. Positivity here means that similar patients received a range of doses.
#' The data say little about a dose that no similar patient received.
#'
#' @section The recommended dose:
#' If a patient's dose-response curve is concave, the recommended dose is the one at its peak, or the nearer end of
#' `range` if the peak lies outside it. If the curve is not concave, the recommended dose is the better end of `range`.
#' With `maximize = FALSE`, read "convex" for "concave" and "lowest point" for "peak".
#'
#' @section Checks that the fit makes:
#' The fit warns in each of these cases:
#'
#' * Many patients' recommended dose is at an end of `range`, or far from the doses that similar patients received.
#' * The dose-response curve is not concave.
#' * A few patients have most of the weight.
#' * The curve is not quadratic. With four or more distinct doses, every fit tests for a cubic term, and warns if
#'   p < 0.01. Another `scale` may then fit better.
#' * The curvature depends on a term of `blip` that `curvature` leaves out, again with p < 0.01.
#' * The doses contradict the normal treatment model, and the estimates depend on that model. They depend on it when
#'   `treatment_free` omits a term that it needs.
#'
#' [pats-compatibility] lists the estimators and options that do not work with a dose.
#'
#' @param x A numeric vector: the dose that each patient received. It must have at least three distinct values.
#' @param range `NULL` for the range of the observed doses, or two numbers: the lowest and the highest dose that may be
#'   recommended. Observed doses may lie outside this range.
#' @param curvature `NULL` for all the terms of `blip`, or a one-sided formula with some of them. These terms multiply
#'   the squared dose. `~1` gives every patient the same curvature, which makes the estimates far more stable.
#' @param scale A string: `"identity"` (the default), `"sqrt"`, `"log"` or `"log1p"`. This function of the dose replaces
#'   the dose in both the blip and the treatment model. A transformation suits skewed doses, and an effect that levels
#'   off. The coefficients are on the transformed scale, but `range`, rules, predictions and plots are in the dose's own
#'   units. With `"log"`, the blip compares each dose with a dose of 1 instead of 0.
#' @param truncate A number above 0.5 and at most 1, such as `0.99`. The weights of dynamic weighted ordinary least
#'   squares (dWOLS) and of inverse probability of treatment weighting (IPTW) are capped at this quantile. The default
#'   of 1 caps nothing. The sandwich variance treats the cap as fixed, whereas a bootstrap computes it again in each
#'   replicate. Capped weights balance the confounders less well, so the estimates rely more on `treatment_free`.
#' @return `x`, unchanged. The estimator reads the other arguments from the formula.
#' @seealso [predict.pats()] for the recommended doses, [pats_effects()] to compare two doses, and
#'   `vignette("treatments")`.
#' @references
#' Schulz, J. and Moodie, E. E. M. (2021). Doubly robust estimation of optimal dosing strategies. *Journal of the
#' American Statistical Association*, 116, 256--268. \doi{10.1080/01621459.2020.1753521}
#' @family treatments and rules
#' @concept continuous treatment
#' @concept dose-response
#' @concept individualised dosing rule
#' @concept optimal dose
#' @concept generalised propensity score
#' @examples
#' # Z confounds the dose. Averaged over Z, the best dose is 4 if X = 0, and 7 if X = 1.
#' set.seed(1)
#' d <- data.frame(X = rbinom(1000, 1, 0.5), Z = rnorm(1000))
#' d$D <- rnorm(1000, 5 + 0.3 * d$Z, 1.5)
#' d$Y <- with(d, Z + D * (1.6 + 1.2 * X + 0.3 * Z) - 0.2 * D^2 + rnorm(1000))
#'
#' # The rule uses X alone, and may recommend any dose from 0 to 10.
#' fit <- pats_ce_dwols(
#'   outcome = Y,
#'   treatment = dose(D, range = c(0, 10), curvature = ~1) ~ X + Z,
#'   treatment_free = ~ X + Z, blip = ~ X + Z, tailor = ~X, data = d
#' )
#' fit
#'
#' # The recommended doses, with confidence intervals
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
      "treatment", locate(has, show_count(length(doses), "value"), ", and a dose-response curve needs three."),
      "Leave `dose()` out."
    )
  }
  codes <- doses[is_missing_code(doses)]
  if (length(codes) > 0) {
    warn_pats(
      "dose", locate(has, "the value ", show_values(codes), ", which looks like a code for missing."),
      "It is fitted as a dose. If it means that the dose is missing, recode it to NA."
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
