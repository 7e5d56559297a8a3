# The estimators in plain R, straight from their definitions. It shares no code
# with the package.

reference_fit <- function(method, outcome, treatment, treatment_free, blip, tailor = blip, data,
                          balance = "overlap", pseudo_outcome = "consistent", density = "empirical",
                          bandwidth = NULL, weights = NULL, maximize = TRUE, eligible = NULL, propensity = NULL,
                          ipcw = 1) {
  reduction <- sub("_.*", "", method)
  case_weights <- if (is.null(weights)) rep(1, nrow(data)) else data[[weights]]
  decide <- function(blip) as.numeric(if (maximize) blip > 0 else blip < 0)
  y_adaptive <- y_partial <- data[[outcome]]
  result <- list()
  for (j in rev(seq_along(treatment))) {
    rows <- if (is.null(eligible[[j]])) seq_len(nrow(data)) else which(data[[eligible[[j]]]])
    d <- data[rows, ]
    w <- case_weights[rows]
    a <- eval(treatment[[j]][[2]], d)
    design <- function(formula) model.matrix(delete.response(terms(formula)), d)
    h <- design(blip[[j]])
    h_star <- design(tailor[[j]])
    p <- if (is.null(propensity[[j]])) reference_logistic(design(treatment[[j]]), a, w) else d[[propensity[[j]]]]
    solve_stage <- function(y, h, p, tilt = 1) {
      reference_solve(method, balance, y[rows], design(treatment_free[[j]]), h, a, p, w * ipcw, tilt)
    }
    gamma <- drop(h %*% solve_stage(y_adaptive, h, p))
    psi_dagger <- solve_stage(y_partial, h, p)
    dagger <- drop(h %*% psi_dagger)
    if (reduction == "iptw") {
      p_star <- reference_logistic(h_star, a, w)
      star <- drop(h_star %*% solve_stage(y_partial, h_star, p_star, dbinom(a, 1, p_star) / dbinom(a, 1, p)))
    } else if (reduction == "integrate") {
      star <- reference_average(density, d, w, blip[[j]], psi_dagger, all.vars(tailor[[j]]), bandwidth)
    } else {
      star <- if (reduction == "ats") gamma else lm.wfit(h_star, dagger, w)$fitted.values
    }
    result[[j]] <- list(coefficients = lm.wfit(h_star, star, w)$coefficients, full = psi_dagger, blip = unname(star))
    y_adaptive[rows] <- y_adaptive[rows] + (decide(gamma) - a) * gamma
    y_partial[rows] <- y_partial[rows] +
      if (pseudo_outcome == "published") decide(star) * star - a * gamma else (decide(star) - a) * dagger
  }
  list(
    coefficients = unname(unlist(lapply(result, `[[`, "coefficients"))),
    full = unname(unlist(lapply(result, `[[`, "full"))), blips = lapply(result, `[[`, "blip")
  )
}

reference_logistic <- function(x, y, w) {
  unname(glm.fit(x, y, w, family = quasibinomial(), control = list(epsilon = 1e-14, maxit = 100))$fitted.values)
}

reference_solve <- function(method, balance, y, f, h, a, p, w, tilt) {
  x <- cbind(f, a * h)
  theta <- if (endsWith(method, "dwols")) {
    lm.wfit(x, y, w * tilt * if (balance == "overlap") abs(a - p) else a / p + (1 - a) / (1 - p))$coefficients
  } else {
    z <- w * cbind(f, tilt * (a - p) * h)
    drop(solve(crossprod(z, x), crossprod(z, y)))
  }
  tail(theta, ncol(h))
}

reference_average <- function(density, d, w, blip, psi, tailoring, bandwidth) {
  frame <- model.frame(blip, d)
  blip_of <- function(d) drop(model.matrix(terms(frame), model.frame(terms(frame), d)) %*% psi)
  own <- blip_of(d)
  key <- do.call(paste, c(d[tailoring], list(character(nrow(d)))))
  averages <- vapply(which(!duplicated(key)), function(i) {
    if (density == "marginal") {
      d[tailoring] <- d[rep(i, nrow(d)), tailoring, drop = FALSE]
      return(weighted.mean(blip_of(d), w))
    }
    for (name in tailoring) {
      w <- w * if (name %in% names(bandwidth)) {
        dnorm(d[[name]], d[[name]][i], bandwidth[[name]])
      } else {
        d[[name]] == d[[name]][i]
      }
    }
    weighted.mean(own, w)
  }, numeric(1))
  averages[match(key, unique(key))]
}

# The variance from differentiating `estimate(weights)` in each unit's weights.
numerical_variance <- function(estimate, weights, unit = seq_along(weights)) {
  influence <- vapply(unique(unit), function(u) {
    step <- 1e-4 * weights * (unit == u)
    (estimate(weights + step) - estimate(weights - step)) / 2e-4
  }, estimate(weights))
  unname(tcrossprod(rbind(influence)))
}

stacked_coefficients <- function(stages) unlist(lapply(stages, `[[`, "coefficients"))

# The core alone is refitted, which keeps the many refits quick; test-fit-estimators.R
# shows that its estimates are right for any weights.
expect_differentiated <- function(fit, estimate = stacked_coefficients, variance = vcov(fit, type = "sandwich")) {
  fit <- check_fit(fit)
  refit <- function(weights) estimate(core_fit(reweighted(fit, weights), FALSE)$stages)
  unit <- if (is.null(fit$input$cluster)) seq_len(nobs(fit)) else fit$input$cluster
  numerical <- numerical_variance(refit, case_weights(fit), unit)
  if (!is.matrix(variance)) {
    return(expect_within(variance / diag(numerical), rep(1, nrow(numerical)), 1e-4))
  }
  scale <- sqrt(outer(diag(numerical), diag(numerical)))
  expect_within(variance / scale, numerical / scale, 1e-4, label = fit$method)
}

# A fit whose core would be given other case weights.
reweighted <- function(fit, weights) {
  fit$input$weights <- weights
  fit
}
