# The parts of inference that depend on the data's layout. The generics are in object-layout-generics.R.

#' @export
with_feedback.default <- function(fit, replicates) {
  replicates
}

# A shared partial rule affects its own estimates, through the decisions at later visits. The core's sandwich allows for
# this feedback, but the jackknife holds the decisions fixed, so it is added to the `replicates` here.
#' @export
with_feedback.pats_shared <- function(fit, replicates) {
  if (fit$options$reduction == "ats" || steepest_feedback(fit) > 0.999) {
    return(replicates)
  }
  core_with_feedback(fit$layout$feedback, fit$coefficients, replicates)
}

# The largest real part among the eigenvalues of the feedback's slopes. The correction diverges as it nears 1.
steepest_feedback <- function(fit) {
  slopes <- fit$layout$feedback$slopes
  if (all(is.finite(slopes))) max(Re(eigen(slopes, only.values = TRUE)$values)) else Inf
}

#' @export
value_noise.default <- function(fit, gap, fragility) {
  sqrt(gap^2 + fragility^2)
}

# A shared rule decides so many visits that its value is smooth in its coefficients. By Stein's identity, the squared
# `gap` then estimates the variance that the scores miss, or more, and `fragility` serves only as a lower bound. A
# difference of values still needs both terms, since its standard error and its gap vanish together as the two rules
# become alike.
#' @export
value_noise.pats_shared <- function(fit, gap, fragility) {
  pmax(abs(gap), fragility)
}

#' @export
strategy_size.default <- function(fit, observed) {
  weights <- case_weights(fit) * ipc_weights(fit, 1)
  balanced <- weights
  arms <- 1
  for (j in which(stages_have_arms(fit))) {
    stage <- fit$stages[[j]]
    choices <- ifelse(stage$eligible %||% TRUE, length(stage$levels), 1)
    balanced <- balanced * inverse_propensities(fit, j) / choices
    arms <- arms * choices
  }
  ifelse(observed, effective_size(weights), sum(balanced)^2 / sum(arms * balanced^2))
}

# Hardly any patient follows one strategy through many visits, so its value rests on the models. The size is taken to be
# that of one arm, not of one sequence of arms.
#' @export
strategy_size.pats_long <- function(fit, observed) {
  weights <- take_rows(case_weights(fit) * ipc_weights(fit, 1), patient_rows(fit))
  effective_size(weights) / ifelse(observed, 1, max(2, length(fit$stages[[1]]$levels)))
}

#' @export
strategy_size.pats_each <- function(fit, observed) {
  strategy_size.default(fit, observed)
}
