# The values of strategies when visits share a rule, where the blip under a strategy changes over the visits.
# Also the warnings of drift, and of a strategy that few patients support.

source("validation/common.R")

sets <- 600

# The mean of s where the linear rule `b` treats, times the share that it treats; and that share. s is standard normal.
selected <- function(b) sign(b[2]) * dnorm(b[1] / b[2])
treated <- function(b) pnorm(b[1] / abs(b[2]))

# With no treatment to change it, the path of s in when_to_start() can be drawn once for every rule.
set.seed(0)
paths <- matrix(rnorm(1e5, -0.7), 1e5, 8)
for (visit in 2:8) {
  paths[, visit] <- paths[, visit - 1] + 0.2 + rnorm(1e5, 0, 0.3)
}

# The true value of the rule that treats when `b[1] + b[2] * s` is positive.
rule_values <- list(
  when_to_start = function(b) {
    started <- FALSE
    total <- 0
    for (visit in 1:8) {
      started <- started | b[1] + b[2] * paths[, visit] > 0
      total <- total + 0.5 * mean(started * paths[, visit])
    }
    total
  },
  fading_effect = function(b) treated(b) + 6 * selected(b),
  toxicity = function(b) sum(1 - 2.5 * (1 - 0.9^(0:9))) * treated(b) + 7 * selected(b),
  keep_treating = function(b) 4 * treated(b)
)

strategies <- c("treat everyone", "treat no one", "given rule", "partial rule")

# The errors in the four values, whether each is covered, and whether the fit warns of drift and the value of support.
valued <- function(name, ...) {
  study <- shared[[name]](...)
  fit <- conditions_of(do.call(pats, study$arguments))
  value <- conditions_of(pats_value(fit$value, rules = list("given rule" = study$rule)))
  rows <- value$value[match(strategies, value$value$strategy), ]
  truth <- c(study$truth, rule_values[[name]](coef(fit$value)))
  c(
    rows$estimate - truth, between(truth, rows$conf.low - 1e-9, rows$conf.high + 1e-9),
    "pats_warning_drift" %in% fit$classes, "pats_warning_support" %in% value$classes
  )
}

values <- over(list(study = names(rule_values)), function(study) {
  draws <- repeated(sets, 0, function() valued(study))
  spread <- apply(draws[, 1:4], 2, sd)
  percent <- 100 * unname(colMeans(draws))
  data.frame(
    strategy = strategies, bias = colMeans(draws[, 1:4]), mcse = spread / sqrt(sets), sd = spread,
    coverage = percent[5:8], drift_warned = percent[9], support_warned = percent[10]
  )
})
store(values, "visit-values")

# In small studies few patients go untreated to the end. A value must then be covered, or come with a warning.
small <- over(list(patients = c(40, 100, 250)), function(patients) {
  draws <- repeated(sets, 0, function() {
    tryCatch(valued("when_to_start", patients), pats_error = function(e) rep(NA, 10))
  })
  warned <- draws[, 10] == 1
  data.frame(
    refused = sum(is.na(warned)), warned = 100 * mean(warned, na.rm = TRUE),
    covered_or_warned = 100 * mean(warned | draws[, 6] == 1, na.rm = TRUE),
    largest_silent_error = max(0, abs(draws[which(!warned), 2]))
  )
})
store(small, "visit-support")

false_alarms <- 100 * mean(repeated(sets, 0, function() {
  model <- c(shared$many_visits()$arguments, list(visits = by_visit(id, visit, shared = TRUE)))
  "pats_warning_drift" %in% conditions_of(do.call(pats, model))$classes
}))
store(data.frame(drift_warned = false_alarms), "visit-no-drift")

# The blip under a rule for when to start bends at the rule's cut-point, which the working blip does not.
bends <- values$study == "when_to_start" & endsWith(values$strategy, "rule")
require_that(values$coverage >= ifelse(bends, 90, 93), "each value is covered 93%, or 90% for a rule of when to start")
require_that(values$drift_warned[values$study == "fading_effect"] >= 80, "80% of fits to a fading effect warn")
require_that(false_alarms <= 2, "at most 2% of fits with no drift warn")
require_that(values$support_warned <= 5, "at most 5% of these large studies warn of support")
# Not met with 250 patients; see vignette("validation").
require_that(small$covered_or_warned >= 93, "in small studies, treating no one is covered or warned of in 93%")
