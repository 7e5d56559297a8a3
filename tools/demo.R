# What tools/demo prints.

library(pats)
library(survival)
set.seed(1)

timed <- function(code) {
  seconds <- system.time(result <- code)[["elapsed"]]
  cat(sprintf("The bootstrap took %.2f seconds.\n\n", seconds))
  result
}

cat("== Hormonal therapy and survival in 2,982 breast cancer patients (survival::rotterdam) ==\n")
cat("The rule uses estrogen receptor status and menopause, and leaves progesterone status out.\n")
patients <- transform(rotterdam, er_pos = as.integer(er >= 10), pr_pos = as.integer(pgr >= 10))
patients$months <- patients$dtime / 30.44
confounders <- ~ age + meno + size + factor(grade) + log1p(nodes) + er_pos + pr_pos + chemo + splines::ns(year, 4)
fit <- pats_ce_dwols(
  outcome = Surv(months, death),
  treatment = update(confounders, hormon ~ .),
  treatment_free = confounders,
  blip = ~ er_pos + meno + pr_pos,
  tailor = ~ er_pos + meno,
  data = patients,
  censoring = censoring_augmented(horizon = 84)
)
fit <- timed(pats_bootstrap(fit, B = 5000))
print(summary(fit))
cat("\n")
print(pats_effects(fit), digits = 2)
cat("\nFor comparison, the paper's recipe: mean log time, with logistic weights.\n")
paper <- withCallingHandlers(
  update(fit, censoring = censoring_weights(update(confounders, ~ . + hormon), truncate = 0.999)),
  pats_warning = function(w) {
    cat("It warns:", conditionMessage(w), "\n")
    invokeRestart("muffleWarning")
  }
)
print(pats_effects(paper), digits = 2)
cat("\n")

cat("== The adaptive m-out-of-n bootstrap of the paper's Appendix F: n = 300, B = B2 = 500 ==\n")
fit <- pats_ce_dwols(
  outcome = Y,
  treatment = list(A1 ~ X11 + X12, A2 ~ X21 + X22 + X11 + X12 + A1),
  treatment_free = list(~ X11 + X12, ~ A1 * (X11 + X12 + X21) + X22),
  blip = list(~ X11 + X12, ~ X21 + X22),
  tailor = list(~X11, ~X21),
  data = pats_simulate(300, scenario = 1, stages = 2),
  pseudo_outcome = "published"
)
fit <- timed(pats_adaptive_bootstrap(fit, B = 500, B2 = 500))
print(summary(fit))
cat("\nEach alpha below is 250,000 refits; the paper reports 50 minutes for one.\n")
print(fit$inference$path)
