# The size and power of anova(), on a fit and on the values of a SMART's regimes.

source("validation/common.R")
source("tests/testthat/helper-smart.R")

fitted_to <- function(model, ...) suppressWarnings(suppressMessages(do.call(pats, modifyList(model, list(...)))))
value_of <- function(...) suppressWarnings(suppressMessages(pats_value(...)))

arms <- function(effect, clusters) {
  n <- if (clusters) 400 else 1200
  d <- data.frame(x = rnorm(n), site = factor(sample(3, n, TRUE)), clinic = sample(20, n, TRUE))
  d$a <- factor(ifelse(runif(n) < plogis(d$x / 2 - 0.7), "p", sample(c("q", "r"), n, TRUE)))
  d$y <- d$x + (d$a == "r") * (1.2 * effect * (d$site == 1) + clusters * rnorm(20, 0, 0.4)[d$clinic]) + rnorm(n)
  model <- list(
    outcome = "y", treatment = a ~ x, treatment_free = ~ x + site, blip = ~ x + site, tailor = ~site, data = d
  )
  variance <- if (clusters) "jackknife" else "sandwich"
  tests <- anova(fitted_to(model, cluster = if (clusters) quote(clinic), variance = variance))
  c("any effect" = tests$p.value[1], variable = tests$p.value[2])
}

# Each regime comes twice, with either option at the stage that it never reaches.
choices <- expand.grid(c("A", "B"), c("keep", "taper"), c("add", "boost"), c("swap", "wait"), stringsAsFactors = FALSE)
sequences <- setNames(lapply(1:16, function(i) unname(as.list(choices[i, ]))), do.call(paste, choices))

smart <- function(effect) {
  model <- smart_trial(400, 1.5 * effect)
  fit <- fitted_to(model)
  model$blip[[2]] <- ~1
  c(
    "any effect at stage 1" = anova(fit, stage = 1)$p.value,
    "embedded regimes" = anova(value_of(fit, rules = "embedded"))$p.value,
    "regimes listed twice" = anova(value_of(fit, rules = sequences), names(sequences))$p.value,
    "regimes of a pooled blip" = anova(value_of(fitted_to(model, variance = "sandwich"), rules = "embedded"))$p.value
  )
}
studies <- list(
  arms = function(effect) arms(effect, FALSE), clinics = function(effect) arms(effect, TRUE), smart = smart
)

results <- over(list(study = names(studies), effect = 0:1), function(study, effect) {
  p <- repeated(if (effect == 0) 250 else 30, 2000, function() studies[[study]](effect))
  data.frame(test = colnames(p), runs = nrow(p), rejected = colMeans(p < 0.05))
})
store(results, "tests-of-effects")
require_that(between(results$rejected[results$effect == 0], 0.01, 0.09), "with no effect, 1 to 9% of tests reject")
require_that(results$rejected[results$effect == 1] > 0.6, "with an effect, over 60% do")
