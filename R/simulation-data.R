#' Simulate an observational study with one or two treatment stages
#'
#' `pats_simulate()` draws a data set from one of the six simulation scenarios of Talbot, Moodie and Diorio (2022):
#' three with one stage, and three with two. The true causal effects are known, so the data are useful for trying out
#' and checking the estimators.
#'
#' @details
#' The treatments and covariates are binary, and the outcome is continuous. Every covariate is both a confounder and an
#' effect modifier. The scenarios differ in which models are correct when they have main effects only. Scenario 1 is the
#' base case. In scenario 2, the propensity score model lacks an interaction between the covariates. In scenario 3, the
#' treatment-free model lacks one.
#'
#' The *partial blip* is the effect of a stage's treatment given the tailoring variables alone. Its true values are:
#' * With one stage, tailored on `X1`: `1.25 - X1`.
#' * At the first of two stages, tailored on `X11`: `-1.0133 + 1.0267 X11`.
#' * At the second of two stages, tailored on `X21`: `-0.9610 + 0.9219 X21`, or `-0.9650 + 0.9142 X21` in scenario 2.
#'
#' The variables are drawn in the order that reproduces the tables of their paper.
#'
#' @param n A whole number: the number of patients.
#' @param scenario A whole number, 1, 2 or 3: the scenario.
#' @param stages A whole number, 1 or 2: the number of stages.
#' @return A data frame with a row for each patient. With one stage, it has the covariates `X1` and `X2`, the treatment
#' `A` and the outcome `Y`. With two stages, it has the first stage's covariates `X11` and `X12` and treatment `A1`, the
#' second stage's covariates `X21` and `X22` and treatment `A2`, and the outcome `Y`.
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#' @family simulation
#' @concept simulated data
#' @concept example data
#' @examples
#' # Five patients from the second two-stage scenario
#' set.seed(1)
#' pats_simulate(5, scenario = 2, stages = 2)
#'
#' # In a large study, the estimates are near the true values of 1.25 and -1
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = pats_simulate(10000)
#' )
#' coef(fit)
#' @export
pats_simulate <- function(n, scenario = 1, stages = 1) {
  n <- check_whole(n, "n", 1)
  scenario <- check_whole(scenario, "scenario", 1, 3)
  stages <- check_whole(stages, "stages", 1, 2)
  check_memory(8 * 12 * n, paste("Drawing", show_count(n, "patient")), "Draw fewer.")
  draw <- function(log_odds) stats::rbinom(n, 1, stats::plogis(log_odds))
  u <- draw(0)
  v <- draw(0)
  if (stages == 1) {
    a <- draw(-0.5 + u + 0.5 * v + (scenario == 2) * u * v)
    mean <- 0.25 * u + v + (scenario == 3) * u * v + a * (0.5 - u + 1.5 * v)
    return(as_frame(list(X1 = u, X2 = v, A = a, Y = stats::rnorm(n, mean)), n))
  }
  d <- list(X11 = u, X12 = v, A1 = draw(treatment_log_odds(u, v, scenario)))
  d$X21 <- draw(-1 + u + d$A1)
  d$X22 <- draw(-1 + v + d$A1)
  d$A2 <- draw(treatment_log_odds(d$X21, d$X22, scenario))
  d$Y <- u + v + (scenario == 3) * u * v - regret(d$A1, u, v) - regret(d$A2, d$X21, d$X22) + stats::rnorm(n)
  as_frame(d, n)
}

treatment_log_odds <- function(u, v, scenario) {
  -1 + u + v + (scenario == 2) * u * v
}

regret <- function(a, u, v) {
  blip <- -0.5 + u - v
  ((blip > 0) - a) * blip
}

# The exact partial blip coefficients, by summing over the binary covariates.
paper_truth <- function(scenario, stages) {
  if (stages == 1) {
    return(c(A = 1.25, "A:X1" = -1))
  }
  g <- expand.grid(X11 = 0:1, X12 = 0:1, A1 = 0:1, X21 = 0:1, X22 = 0:1)
  probability <- function(x, log_odds) stats::dbinom(x, 1, stats::plogis(log_odds))
  later <- probability(g$X21, -1 + g$X11 + g$A1) * probability(g$X22, -1 + g$X12 + g$A1)
  joint <- later * probability(g$A1, treatment_log_odds(g$X11, g$X12, scenario))
  second <- tapply(joint * (regret(0, g$X21, g$X22) - regret(1, g$X21, g$X22)), g$X21, sum) / tapply(joint, g$X21, sum)
  outcome <- -regret(g$A1, g$X11, g$X12) - regret(second[g$X21 + 1] > 0, g$X21, g$X22)
  first <- tapply(0.5 * later * (2 * g$A1 - 1) * outcome, g$X11, sum)
  c(A1 = first[[1]], "A1:X11" = first[[2]] - first[[1]], A2 = second[[1]], "A2:X21" = second[[2]] - second[[1]])
}

# The models behind the paper's tables. At two stages they are not those of its
# text: the second treatment-free model has interactions.
paper_model <- function(stages, method) {
  if (stages == 1) {
    return(list(
      outcome = "Y", treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2, tailor = ~X1,
      density = "marginal"
    ))
  }
  second <- if (endsWith(method, "gest")) ~ A1 * (X11 + X12 + X21 + X22) else ~ A1 * (X11 + X12 + X21) + X22
  list(
    outcome = "Y", treatment = list(A1 ~ X11 + X12, A2 ~ X21 + X22 + X11 + X12 + A1),
    treatment_free = list(~ X11 + X12, second), blip = list(~ X11 + X12, ~ X21 + X22), tailor = list(~X11, ~X21),
    pseudo_outcome = "published"
  )
}
