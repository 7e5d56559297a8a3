# Coverage of the survival curves of pats_value(), with confounding and with censoring that depends on covariates.

source("validation/common.R")

times <- c(1, 2.5, 4)
rate <- function(x, z, a) 0.2 * exp(0.6 * z + a * (0.7 - 1.5 * x))
cells <- expand.grid(X = 0:1, Z = 0:1)
curve <- function(a) vapply(times, function(time) mean(exp(-time * rate(cells$X, cells$Z, a))), numeric(1))
truth <- c(rbind(curve(cells$X), curve(1), curve(0)))
strategies <- c("partial rule", "treat everyone", "treat no one")

simulate <- function(n = 1000) {
  d <- data.frame(X = rbinom(n, 1, 0.5), Z = rbinom(n, 1, 0.5))
  d$A <- rbinom(n, 1, plogis(0.8 * d$Z - 0.4))
  death <- rexp(n, rate(d$X, d$Z, d$A))
  loss <- rexp(n, 0.06 * exp(d$Z + 0.5 * d$A))
  d <- transform(d, time = pmin(death, loss), event = death <= loss)
  models <- list(weights = censoring_weights, augmented = censoring_augmented)
  do.call(rbind, lapply(names(models), function(name) {
    fit <- pats_ce_dwols(
      ~ survival::Surv(time, event), A ~ Z, ~ X * Z, ~ X * Z, ~X, d,
      censoring = models[[name]](~ A + Z, horizon = 4)
    )
    value <- as.data.frame(pats_value(fit, times = times))
    value <- value[value$strategy %in% strategies, ]
    difference <- rep(curve(cells$X), each = 3) - truth
    data.frame(
      censoring = name, value[c("strategy", "time")], bias = value$estimate - truth,
      coverage = between(truth, value$conf.low, value$conf.high),
      difference_coverage = between(difference, value$difference.low, value$difference.high)
    )
  }))
}

runs <- repeated(600, 1900, function() suppressWarnings(simulate()))
table <- aggregate(cbind(bias, coverage, difference_coverage) ~ time + strategy + censoring, runs, mean)
table$difference_coverage[table$strategy == strategies[1]] <- NA
store(table, "curves")
require_that(abs(table$bias) < 0.005, "every point of a curve has a bias under 0.005")
require_that(table$coverage >= 0.93, "every point of a curve is covered at least 93% of the time")
require_that(na.omit(table$difference_coverage) >= 0.93, "so is every difference from the rule")
