# A rule that the visits share: bias and coverage, its value, and the test of drift.

source("validation/common.R")
source("tests/testthat/helper-visits.R")

sets <- 1000

# The partial blip of many_visits(). Its intercept depends on how often the last visit was treated, and a
# little on the rule, since a treatment raises the next visit's lab and lowers its gain.
true_blip <- function(most, wrong) {
  set.seed(0)
  d <- shared$many_visits(4e5 / most, most, wrong)$arguments$data
  followed <- mean(duplicated(d$id, fromLast = TRUE))
  gap <- function(b) 0.2 + followed * (0.25 * pnorm(b / 0.5) - 0.16) + 0.25 * (mean(d$before) - 0.5) - b
  c(uniroot(gap, c(0, 1), tol = 1e-9)$root, 0.5)
}

# The true value there of treating when the line `b` is positive.
true_value <- function(b, most) {
  treated <- pnorm(b[1] / abs(b[2]))
  selected <- 0.5 * sign(b[2]) * dnorm(b[1] / b[2])
  gain <- function(before) treated * (0.075 + 0.25 * before) + selected - 0.16 * before - 0.125
  gain(0) + (0.75 * most - 1) * gain(treated)
}

continuing <- function(most, wrong, n = 500, leaving = FALSE) {
  draw <- function() {
    model <- c(shared$many_visits(n, most, wrong)$arguments, list(visits = by_visit(~id, ~visit, shared = TRUE)))
    if (leaving) {
      model[c("data", "censoring")] <- list(leaving_visits(model$data), dropout_weights(~ lab + A))
    }
    model
  }
  list(draw = draw, truth = true_blip(most, wrong), value = function(b) true_value(b, most))
}

dying <- list(
  draw = function() {
    list(
      outcome = ~ survival::Surv(start, stop, event), treatment = A ~ lab, treatment_free = ~ symptom + lab + visit,
      blip = ~ symptom + lab, tailor = ~symptom, data = dying_visits(3000), visits = by_visit(id, visit, shared = TRUE),
      censoring = censoring_weights(~ lab + A, horizon = 4, scale = "survival")
    )
  },
  truth = c(0.02, 0.06),
  value = function(b) {
    symptom <- seq(-0.9995, 1, 0.001)
    living_on(mean((b[1] + b[2] * symptom > 0) * (0.02 + 0.06 * symptom)))[1]
  }
)

studies <- list(
  "12 visits, treatment wrong" = continuing(12, "treatment"),
  "12 visits, treatment-free wrong" = continuing(12, "treatment_free"),
  "30 visits, treatment wrong" = continuing(30, "treatment"),
  "30 visits, treatment-free wrong" = continuing(30, "treatment_free"),
  "drop-out, treatment-free wrong" = continuing(12, "treatment_free", 1000, leaving = TRUE),
  survival = dying
)

# The error in the value of the fitted rule. Then whether it is covered, and its gains over treating always and never.
valued <- function(fit, true_value) {
  value <- quiet(pats_value(fit))
  truth <- true_value(coef(fit))
  gains <- truth - c(true_value(c(1, 0)), true_value(c(-1, 0)))
  c(
    value$estimate[1] - truth, between(truth, value$conf.low[1], value$conf.high[1]),
    between(gains, value$difference.low[3:4] - 1e-12, value$difference.high[3:4] + 1e-12)
  )
}

result <- over(list(study = names(studies)), function(study) {
  own <- studies[[study]]
  draws <- repeated(sets, 0, function() {
    model <- own$draw()
    fits <- lapply(c(pats_ce_dwols, pats_ce_gest), function(estimator) quiet(do.call(estimator, model)))
    value <- valued(fits[[1]], own$value)
    c(
      sapply(fits, coef) - own$truth, value[1], sapply(fits, covers, own$truth), value[-1],
      pats_check_blip(fits[[1]])$p.value < 0.05
    )
  })
  spread <- apply(draws[, 1:5], 2, sd)
  percent <- 100 * unname(colMeans(draws))
  data.frame(
    method = rep(c("ce_dwols", "ce_gest", "ce_dwols"), c(2, 2, 1)), term = c(rep(c("A", "A:symptom"), 2), "value"),
    bias = colMeans(draws[, 1:5]), mcse = spread / sqrt(sets), sd = spread, coverage = percent[6:10],
    over_everyone = percent[11], over_no_one = percent[12], drift_rejected = percent[13]
  )
})
store(result, "visits")

# With only a `share` of every effect, the rule is mostly noise.
weak <- over(list(share = c(0, 0.3)), function(share) {
  untreated <- true_value(c(-1, 0), 12)
  draws <- repeated(sets, 0, function() {
    model <- studies[["12 visits, treatment-free wrong"]]$draw()
    effects <- with(model$data, ave(A * (0.2 + 0.3 * symptom + 0.5 * lab) - 0.16 * before, id, FUN = sum))
    model$data$Y <- model$data$Y - (1 - share) * effects
    valued(quiet(do.call(pats_ce_dwols, model)), function(b) untreated + share * (true_value(b, 12) - untreated))
  })
  percent <- 100 * unname(colMeans(draws))
  data.frame(
    bias = mean(draws[, 1]), mcse = sd(draws[, 1]) / sqrt(sets), coverage = percent[2], over_everyone = percent[3],
    over_no_one = percent[4]
  )
})
store(weak, "visits-weak")

# So few patients get the jackknife.
few <- continuing(12, "treatment", 60)
few <- repeated(sets, 0, function() {
  fit <- quiet(do.call(pats_ce_dwols, few$draw()))
  c(coef(fit), covers(fit, few$truth))
}) |> summarise_draws(few$truth)
store(few, "visits-few")

# The effect at the twelfth visit is twice that at the first.
power <- over(list(patients = c(1000, 2000, 3000)), function(patients) {
  data.frame(rejected = 100 * mean(repeated(200, 0, function() {
    model <- c(shared$many_visits(patients)$arguments, list(visits = by_visit(id, visit, shared = TRUE)))
    drift <- with(model$data, A * (0.2 + 0.3 * symptom + 0.5 * lab) * (visit - 1) / 11)
    model$data$Y <- model$data$Y + rowsum(drift, model$data$id)[model$data$id]
    pats_check_blip(quiet(do.call(pats_ce_dwols, model)))$p.value < 0.05
  })))
})
store(power, "drift")

estimates <- result[result$term != "value", ]
require_that(abs(estimates$bias) <= 3 * estimates$mcse, "each coefficient's bias is within three Monte Carlo errors")
require_that(between(result$coverage, 93, 97), "the coefficients and the value cover 93 to 97%")
require_that(unlist(result[c("over_everyone", "over_no_one")]) >= 92, "the rule's gains are covered at least 92%")
require_that(unlist(weak[c("coverage", "over_everyone", "over_no_one")]) >= 93, "with little or no effect, 93%")
require_that(few$coverage >= 91, "with 60 patients the coefficients cover at least 91%")
require_that(between(result$drift_rejected, 3, 7), "with no drift, its test rejects 3 to 7% of the time")
require_that(power$rejected[power$patients == 3000] >= 80, "it finds a doubled effect in 80% of studies of 3,000")
