# What a bootstrap refit costs beyond the paper's: arms, doses, the augmented estimator, Cox weights and their
# augmenting.

source("bench/common.R")

# `continuous`, with both treatments drawn again from the same log odds.
redrawn <- function(draw) {
  w <- workload("continuous")
  w$data$A1 <- draw(w$data$X11 + w$data$X12 - 1)
  w$data$A2 <- draw(w$data$X21 + w$data$X22 - 1)
  w
}
arms <- redrawn(function(x) factor(max.col(cbind(0, x, x / 2) - log(rexp(3 * length(x))))))
doses <- redrawn(function(x) rnorm(length(x), 5 + x / 4))
doses$treatment <- lapply(doses$treatment, update, dose(.) ~ .)

job <- function(w, ...) bootstrap_job("continuous", fit_workload(w, ..., pseudo_outcome = "consistent"))
binary <- workload("continuous")
times <- medians(list(binary = job(binary), arms = job(arms), dose = job(doses), augmented = job(binary, "aipw_dwols")))
costs <- times[-1] / times[["binary"]]
show_table("A refit on data like `continuous`, relative to binary CE dWOLS", data.frame(t(costs)))
target(costs[["arms"]] <= 4, "three arms cost at most 4 times as much")
target(costs[["dose"]] <= 2, "a dose costs at most twice as much")
target(costs[["augmented"]] <= 1.5, "the augmented estimator costs at most 1.5 times as much")

# The same refit as an analyst writes it, with coxph(), glm() and lm().
cox_baseline <- function(w, d) {
  d$u <- pmin(exp(d$Y), registry_horizon)
  d$lost <- d$event == 0 & d$u < registry_horizon
  model <- survival::coxph(update(w$censoring, survival::Surv(u - 1e-6 * !lost, lost) ~ .), d, ties = "breslow")
  weights <- (!d$lost) * exp(d$lost - residuals(model))
  propensity <- glm(w$treatment[[1]], binomial, d)
  full <- model.matrix(w$blip[[1]], d)
  free <- model.matrix(w$treatment_free[[1]], d) # nolint: object_usage_linter. The formula below uses it.
  outcome <- lm(d$u ~ 0 + free + I(d$A * full), weights = abs(d$A - fitted(propensity)) * weights)
  coef(lm(update(w$tailor[[1]], blip ~ .), cbind(d, blip = drop(full %*% tail(coef(outcome), ncol(full))))))
}
w <- workload("registry")
cox <- fit_with_cox(w)
augmented <- fit_workload(w, censoring = censoring_augmented(w$censoring, horizon = registry_horizon))
stopifnot(max(abs(coef(cox) - cox_baseline(w, w$data))) < 1e-3)
times <- medians(list(
  logistic = bootstrap_job("registry", fit_workload(w)), cox = bootstrap_job("registry", cox),
  augmented = bootstrap_job("registry", augmented),
  baseline = function() seconds(for (b in 1:3) cox_baseline(w, w$data[sample(5444, replace = TRUE), ])) / 3
), 3)
ratios <- setNames(times[c("cox", "baseline")] / times[c("logistic", "cox")], c("over_logistic", "baseline_over_it"))
show_table("A `registry` refit with Cox weights", data.frame(microseconds = 1e6 * times[["cox"]], t(ratios)))
target(ratios[1] <= 2.5, "Cox weights cost at most 2.5 times the logistic ones")
target(ratios[2] >= 100, "they are at least 100 times as fast as plain R")
cost <- times[["augmented"]] / times[["cox"]]
show_table("With `censoring_augmented()`", data.frame(microseconds = 1e6 * times[["augmented"]], over_cox = cost))
target(cost <= 3, "augmenting costs at most 3 times the Cox weights")
finish()
