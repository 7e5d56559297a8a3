# What a user can get from a fit of format 3. A refusal is kept as its class.
read_format_3 <- function(fit, newdata) {
  answer <- function(code) tryCatch(quietly(code), pats_error = function(e) class(e)[1])
  numbers <- function(table) Filter(is.numeric, c(table))
  list(
    coef = coef(fit), vcov = vcov(fit), confint = confint(fit), residuals = residuals(fit),
    treatment = predict(fit, newdata), blip = predict(fit, newdata, type = "blip", interval = "confidence"),
    effects = answer(numbers(pats_effects(fit))), means = answer(numbers(pats_effects(fit, scale = "mean"))),
    balance = answer(pats_balance(fit)$smd_after), tests = answer(numbers(anova(fit))),
    sensitivity = answer(numbers(pats_sensitivity(fit))), value = answer(numbers(pats_value(fit, seed = 1))),
    replicates = answer(pats_bootstrap(fit, 10, seed = 1)$inference$replicates)
  )
}
