saved_fits <- function(format) readRDS(testthat::test_path("fixtures", paste0("fits-format-", format, ".rds")))

# Readers of a fit, whose answers the fixtures of format 3 and later hold wherever the fit gave one.
saved_readers <- local({
  numbers <- function(table) Filter(is.numeric, c(table))
  list(
    coef = function(fit, new) coef(fit), vcov = function(fit, new) vcov(fit), confint = function(fit, new) confint(fit),
    residuals = function(fit, new) residuals(fit), treatment = function(fit, new) predict(fit, new),
    blip = function(fit, new) predict(fit, new, type = "blip", interval = "confidence"),
    effects = function(fit, new) numbers(pats_effects(fit)),
    means = function(fit, new) numbers(pats_effects(fit, scale = "mean")),
    balance = function(fit, new) pats_balance(fit)$smd_after, tests = function(fit, new) numbers(anova(fit)),
    sensitivity = function(fit, new) numbers(pats_sensitivity(fit)),
    value = function(fit, new) numbers(pats_value(fit, seed = 1)),
    replicates = function(fit, new) pats_bootstrap(fit, 10, seed = 1)$inference$replicates
  )
})
