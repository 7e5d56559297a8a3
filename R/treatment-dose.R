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
#' @param x A numeric vector: the dose.
#' @param range `NULL` for the observed range, or two numbers: the lowest and the
#'   highest dose that may be recommended. Observed doses may lie outside it.
#' @param curvature `NULL` for the terms of `blip`, or a one-sided formula of some
#'   of them. `~1` gives everyone the same curvature, which is far more stable.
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
dose <- function(x, range = NULL, curvature = NULL) {
  if (!is.null(range) && !(is.numeric(range) && all(length(range) == 2, is.finite(range), diff(range) > 0))) {
    stop_argument("range", "two numbers, the lowest dose and then the highest", range)
  }
  if (!is.null(curvature) && !rlang::is_formula(curvature, lhs = FALSE)) {
    stop_argument("curvature", "a one-sided formula, such as `~1`", curvature)
  }
  x
}

# The arguments of a formula's dose(), with `x` unevaluated; NULL if it has none.
read_dose_call <- function(formula, j) {
  if (!rlang::is_call(formula[[2]], "dose", ns = c("", "pats"))) {
    return(NULL)
  }
  given <- tryCatch(
    {
      call <- match.call(dose, formula[[2]])
      c(list(x = call$x), lapply(list(range = call$range, curvature = call$curvature), eval, environment(formula)))
    },
    error = function(e) list(problem = conditionMessage(e))
  )
  if (is.null(given$x)) {
    stop_pats(
      "treatment",
      paste0(at(j, "treatment"), "`dose()` could not be read: ", given$problem %||% "it names no variable"),
      "Write it as in `dose(D, range = c(0, 10))`."
    )
  }
  dose(0, given$range, given$curvature)
  given
}

dose_kind <- function() {
  list(
    describe = describe_dose,
    encode = function(stage, x) as.double(x),
    decode = function(stage, x) x,
    input = function(stage) list(range = stage$range),
    labels = function(stage) c(stage$label, deparse1(bquote(I(.(str2lang(stage$label))^2)))),
    basis = function(stage, x) cbind(x, x^2, deparse.level = 0),
    best = best_dose,
    unsure = function(stage, worth, within) worth[, 2] >= 0 | within(worth, cbind(0, rep(1, nrow(worth)))),
    doubt = function(fit, j) "the curve does not clearly have a best dose",
    varied = "at three or more doses",
    arm = function(x) numeric(length(x)),
    known = function(stage, p, rows, j) {
      stop_pats(
        "propensity", paste0(at(j, "propensity"), "it cannot be given for a `dose()`."),
        "For a randomised dose, write `dose(D) ~ 1`."
      )
    },
    fitted = function(report, design) linear_predictor(design, report$coefficients),
    chance = function(model, x) stats::dnorm(x, model$fitted, model$scale),
    weights = dose_weights,
    constants = function(stage, x) {
      unique(pmin(pmax(signif(stats::quantile(x, 1:3 / 4, names = FALSE), 3), stage$range[1]), stage$range[2]))
    },
    compare = function(stage, best) list(list(best, stage$range[1])),
    ample = function(fit, j, weights) curvature_df(fit, j) >= 200,
    warn = report_dose,
    check_given = check_given_doses,
    df_note = dose_df_note,
    words = dose_in_words,
    balance = dose_balance,
    blip_figure = dose_blip_figure,
    overlap_figure = dose_overlap_figure
  )
}

describe_dose <- function(value, given, j) {
  value <- read_numbers(list(value = value, label = given$name), "treatment", length(value), j)
  doses <- unique(value)
  has <- paste0(at(j, "treatment"), "the dose ", backticked(given$name), " has ")
  if (length(doses) < 3) {
    stop_pats(
      "treatment", paste0(has, show_count(length(doses), "value"), ", and a curve needs three."), "Leave `dose()` out."
    )
  }
  codes <- doses[is_missing_code(doses)]
  if (length(codes) > 0) {
    warn_pats(
      "dose", paste0(has, "the value ", show_values(codes), ", which looks like a code for missing."),
      "It is fitted as a dose. Recode it to NA if it is none."
    )
  }
  dose <- as.call(c(quote(dose), given$dose$x, Filter(Negate(is.null), given$dose[c("range", "curvature")])))
  list(range = as.double(given$dose$range %||% range(doses)), left = seal_call(dose, given$columns))
}

# The square's own designs, as columns of the others. Its partial blip needs all
# of `tailor`, unless it uses nothing else.
curvature_input <- function(input, names, j) {
  if (is.null(names)) {
    return(NULL)
  }
  absent <- setdiff(names, names(input$blip))
  if (length(absent) > 0) {
    stop_pats(
      "formula", paste0(at(j, "curvature"), show_names(absent), " is not a term of `blip`."), "Add it to `blip`."
    )
  }
  list(blip = input$blip[names], tailor = if (all(names %in% names(input$tailor))) input$tailor[names])
}

best_dose <- function(stage, worth) {
  ends <- stage$range
  vertex <- pmin(pmax(-0.5 * worth[, 1] / worth[, 2], ends[1]), ends[2])
  as.double(ifelse(worth[, 2] < 0, vertex, ends[1 + (worth[, 1] + worth[, 2] * sum(ends) > 0)]))
}

dose_weights <- function(model, x, balance) {
  mean <- stats::weighted.mean(x, model$cases)
  spread <- sqrt(stats::weighted.mean((x - mean)^2, model$cases))
  exp(stats::dnorm(x, mean, spread, log = TRUE) - stats::dnorm(x, model$fitted, model$scale, log = TRUE))
}

weighs_by_density <- function(fit) {
  fit$options$solver == "dwols" || inverts_propensity(fit)
}

# The curvature rests on the patients with extreme doses, who also have the largest weights. These
# are Satterthwaite's degrees of freedom for its variance, were the residuals alike.
curvature_df <- function(fit, j) {
  max(4, round(effective_size(curvature_shares(fit, j))))
}

curvature_shares <- function(fit, j) {
  weights <- at_stage(case_weights(fit) * observation_weights(fit, j), fit$stages[[j]])
  weights <- weights * if (weighs_by_density(fit)) equation_weights(fit, j) else 1
  (weights * (c(scale(stage_received(fit, j)))^2 - 1))^2
}

# A bootstrap's percentiles; or Fieller's interval, which is the doses at which
# the slope could be zero. Unless the curve is clearly concave or clearly
# monotone, the best dose could be anywhere.
best_dose_interval <- function(fit, j, block, level) {
  stage <- fit$stages[[j]]
  best <- best_code(fit, j, block$estimate)
  if (block$type %in% c("percentile", "basic")) {
    draws <- matrix(best_code(fit, j, cbind(c(block$draws[[1]]), c(block$draws[[2]]))), length(best))
    limits <- interval_limits(best, NULL, t(draws), level, block$type)
    return(cbind(best, pmin(pmax(limits, stage$range[1]), stage$range[2])))
  }
  worth <- worth_of(fit, j, block$estimate)
  bound <- stats::qt((1 + level) / 2, block$df)^2
  ones <- rep(1, length(best))
  # The squared slope at a dose less its bound; a quadratic, which three doses determine.
  excess <- function(dose) (worth[, 1] + 2 * dose * worth[, 2])^2 - bound * block$variance(cbind(ones, 2 * dose))
  half <- diff(stage$range) / 2
  at_ends <- cbind(excess(stage$range[1]), excess(stage$range[2]))
  constant <- excess(mean(stage$range))
  square <- rowMeans(at_ends) - constant
  linear <- (at_ends[, 2] - at_ends[, 1]) / 2
  root <- sqrt(pmax(linear^2 - 4 * square * constant, 0))
  limits <- mean(stage$range) + half * pmin(pmax(cbind(-linear - root, root - linear) / (2 * square), -1), 1)
  slopes <- worth[, 1] + 2 * outer(worth[, 2], stage$range)
  monotone <- slopes[, 1] * slopes[, 2] > 0 & at_ends[, 1] > 0 & at_ends[, 2] > 0
  concave <- square > 0 & worth[, 2] < 0
  widest <- cbind(ifelse(monotone, best, stage$range[1]), ifelse(monotone, best, stage$range[2]))
  limits[!concave, ] <- widest[!concave, ]
  cbind(best, limits)
}

show_range <- function(range) {
  paste(signif(range, 4), collapse = " to ")
}

dose_in_words <- function(fit, j, digits) {
  stage <- fit$stages[[j]]
  worth <- worth_of(fit, j, at_stage(stage$blip, stage))
  best <- best_dose(stage, worth)
  rule <- vertex_in_words(fit, j, worth, digits)
  profiles <- few_profiles(fit, j)
  if (is.null(rule) && !is.null(profiles)) {
    described <- describe_profiles(profiles$columns, length(profiles$rows))
    rule <- paste0("dose = ", paste(signif(best[profiles$rows], digits), "for", described, collapse = "; "))
  }
  rule <- rule %||% paste0("the best dose given ", listing(rule_variables(fit, j)), see_predict)
  c(
    paste0("the dose ", stage$name),
    paste0(rule, ", within ", show_range(stage$range), " (mean ", signif(mean(best), digits), ")")
  )
}

# The vertex as a sum of the rule's terms, or else as a ratio of two.
vertex_in_words <- function(fit, j, worth, digits) {
  stage <- fit$stages[[j]]
  labels <- if (stage$rule$type == "linear") column_labels(fit, j)
  if (length(labels) == 0 || anyNA(labels) || any(worth[, 2] >= 0)) {
    return(NULL)
  }
  designs <- part_designs(fit$input$stages[[j]])
  vertex <- -0.5 * worth[, 1] / worth[, 2]
  design <- at_stage(as_matrix(designs[[1]]), stage)
  line <- stats::lm.fit(design, vertex)
  # A calendar year needs more digits than were asked for.
  close <- function(value) max(abs(value - vertex) / pmax(abs(vertex), diff(stage$range))) < 0.01
  if (max(abs(line$residuals)) < 1e-8 * max(abs(vertex))) {
    digits <- Find(function(digits) close(design %*% signif(line$coefficients, digits)), digits:15, nomatch = 15)
    return(paste("dose =", sum_in_words(line$coefficients, labels, digits)))
  }
  part <- part_of(designs)
  terms <- stage$coefficients * c(1, -2)[part]
  ratio <- function(digits) at_stage(linear_blips(designs, signif(terms, digits)), stage)
  digits <- Find(function(digits) close(ratio(digits)[, 1] / ratio(digits)[, 2]), digits:15, nomatch = 15)
  sums <- sums_in_words(terms, designs, labels, digits)
  paste0("dose = (", sums[1], ") / (", sums[2], ")")
}
