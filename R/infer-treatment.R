# The parts of inference that depend on the kind of treatment. The generics are in object-treatment.R.

# The choice is in doubt if the interval for the best arm against the second best contains zero.
#' @export
choice_in_doubt.pats_arms <- function(stage, net, within) {
  all <- cbind(0, net)
  best <- max.col(all, "first")
  second <- max.col(replace(all, cbind(seq_along(best), best), -Inf), "first")
  within(net, treatment_basis(stage, best - 1) - treatment_basis(stage, second - 1))
}

#' @export
choice_in_doubt.pats_binary <- function(stage, net, within) {
  within(net, 1)
}

# A dose is in doubt unless its curve is clearly concave.
#' @export
choice_in_doubt.pats_dose <- function(stage, net, within) {
  net[, 2] >= 0 | within(net, cbind(0, rep(1, nrow(net))))
}

# Whether each patient's recommended arm clearly beats every other.
#' @export
choice_is_clear.pats_arms <- function(fit, j, gains) {
  stage <- fit$stages[[j]]
  best <- rule_codes(fit, j)
  clear <- rep(TRUE, length(best))
  for (arm in unique(best)) {
    rows <- which(best == arm)
    for (rival in setdiff(seq_along(stage$levels) - 1, arm)) {
      clear[rows] <- clear[rows] & gains(pair_contrast(stage, arm, rival), rows)
    }
  }
  clear
}

#' @export
choice_is_clear.pats_dose <- function(fit, j, gains) {
  gains(c(0, -1), seq_along(stage_received(fit, j)))
}

#' @export
treatment_df.pats_arms <- function(fit, j) {
  Inf
}

#' @export
treatment_df.pats_dose <- function(fit, j) {
  curvature_df(fit, j)
}

# Satterthwaite's degrees of freedom for the variance of a dose's curvature, assuming equal residual variances. They are
# few, since the curvature rests on the patients with extreme doses, who also have the largest weights.
curvature_df <- function(fit, j) {
  max(4, round(effective_size(curvature_shares(fit, j))))
}

# Each patient's approximate contribution to that variance, up to a constant.
curvature_shares <- function(fit, j) {
  weights <- at_stage(case_weights(fit) * observation_weights(fit, j), fit$stages[[j]])
  weights <- weights * if (weighs_by_density(fit, j)) equation_weights(fit, j) else 1
  (weights * (c(scale(stage_received(fit, j)))^2 - 1))^2
}

#' @export
suits_sandwich.pats_arms <- function(fit, j, weights) {
  weights <- weights * equation_weights(fit, j)
  received <- stage_received(fit, j)
  arms <- seq_along(fit$stages[[j]]$levels) - 1
  min(vapply(arms, function(arm) effective_size(weights[received == arm]), numeric(1))) >= 50
}

# Overlap weights are at most 1, so an arm's effective size is at least their sum, which is quick to find.
#' @export
suits_sandwich.pats_binary <- function(fit, j, weights) {
  if (!identical(weights, 1) || inverts_propensity(fit, j)) {
    return(NextMethod())
  }
  p <- at_stage(fit$stages[[j]]$propensity, fit$stages[[j]])
  received <- stage_received(fit, j)
  # The first rows alone are usually enough.
  first <- seq_len(min(length(p), 5000))
  min(sum(received[first] * (1 - p[first])), sum((1 - received[first]) * p[first])) >= 50 || NextMethod()
}

#' @export
suits_sandwich.pats_dose <- function(fit, j, weights) {
  curvature_df(fit, j) >= 200
}

#' @export
check_support.pats_arms <- function(fit, j, codes, where) {
  invisible()
}

# Warns if 5% of the doses are unusual for their patients, or if any is beyond the observed range: one such dose is
# enough to move a value.
#' @export
check_support.pats_dose <- function(fit, j, codes, where) {
  stage <- fit$stages[[j]]
  if (!all(is.finite(codes))) {
    stop_off_scale(stage$scale, locate(where, " gives"), "Give doses that the scale can take.")
  }
  beyond <- beyond_doses(fit, j, codes)
  outside <- beyond | unlike_doses(fit, j, codes)
  if (any(beyond) || mean(outside) >= 0.05) {
    shown <- function(x) show_range(unique(signif(decode_treatment(stage, range(x)), 4)))
    warn_pats(
      "dose_support",
      locate(
        where, " gives ", show_count(sum(outside)), " of ", show_row_count(length(codes)), " a ",
        backticked(stage$name), " of ", shown(codes[outside]), ", outside the doses that ",
        if (any(beyond)) paste0("were given, ", shown(stage_received(fit, j)), ".") else "similar patients received."
      ),
      "Its value is extrapolated from the quadratic model. Check the rule's units, and keep to the observed doses."
    )
  }
}

# Whether coded doses lie more than a tenth of a standard deviation past every dose received.
beyond_doses <- function(fit, j, codes) {
  received <- stage_received(fit, j)
  pmax(codes - max(received), min(received) - codes) > 0.1 * stats::sd(received)
}

# Whether coded doses lie outside the central 99% of the treatment model's distribution for their patients.
unlike_doses <- function(fit, j, codes) {
  model <- treatment_model(fit, j)
  abs(codes - model$fitted) > 2.58 * model$scale
}
