# The additive models of learner_gam(): mgcv's cubic regression splines, with penalties chosen by restricted maximum
# likelihood (REML). mgcv::gam() goes through all the patients for each trial of the penalties, and mgcv::bam() spends
# longer setting up a model of this size than these functions take to fit it. Here the trials need only cross-products.
#
# A saved fit trains its learners again, and keeps a copy of each function that learner_gam() names. So none of these
# may call another function of this package, which a later version could change or rename.

# How much of a model the patients can support: the columns of `x` that are `used`, those of them that get a `smooth`,
# and the dimension (`size`) of a smooth's basis. There are `too_few` patients if even the smallest bases would leave
# under two for each coefficient; a binary outcome holds only as much information as its rarer value does. The variance
# is estimated from the `patients`, but that of a binary outcome is known unless the weights differ.
additive_plan <- function(x, y, weights, family) {
  values <- vapply(x, function(column) length(unique(column)), numeric(1))
  smooth <- values > 10 & !names(x) %in% attr(x, "linear")
  y <- y[weights > 0]
  informative <- if (family == "binomial") 2 * min(sum(y), sum(1 - y)) else length(y)
  list(
    used = names(x)[values > 1], smooth = names(x)[smooth],
    size = max(3, min(10, length(y) %/% (2 * max(sum(smooth), 1)))),
    too_few = informative < 2 * (1 + sum(values > 1) + sum(smooth)),
    patients = if (family == "gaussian" || any(weights != weights[1])) length(y)
  )
}

# Each used column enters linearly, once standardised. A smooth adds the curvature of its column: the splines that are
# zero at the outer knots, on which the penalty has full rank.
additive_terms <- function(x, plan) {
  columns <- as.list(x)[plan$used]
  terms <- list(centre = lapply(columns, mean), scale = lapply(columns, stats::sd))
  spline <- do.call(mgcv::s, list(as.symbol("column"), bs = "cr", k = plan$size))
  terms$splines <- sapply(if (!plan$too_few) plan$smooth, simplify = FALSE, function(name) {
    mgcv::smooth.construct(spline, list(column = (columns[[name]] - terms$centre[[name]]) / terms$scale[[name]]), NULL)
  })
  terms
}

additive_design <- function(terms, x) {
  standardised <- function(column, centre, scale) (column - centre) / scale
  linear <- Map(standardised, as.list(x)[names(terms$centre)], terms$centre, terms$scale)
  curves <- Map(function(spline, column) {
    mgcv::Predict.matrix(spline, list(column = column))[, -c(1, spline$bs.dim), drop = FALSE]
  }, terms$splines, linear[names(terms$splines)])
  do.call(cbind, unname(c(1, linear, curves)))
}

# The penalties as one block-diagonal `matrix`. `member` has a row for each coefficient and a column for each penalty,
# whose multiplier is at least `least`. With `ridge` there is one, on the slopes. Its bound keeps a few patients from
# being fitted exactly.
additive_penalty <- function(terms, ridge) {
  slopes <- length(terms$centre)
  blocks <- if (ridge) list(diag(slopes)) else lapply(terms$splines, function(spline) {
    spline$S[[1]][-c(1, spline$bs.dim), -c(1, spline$bs.dim), drop = FALSE]
  })
  block <- c(rep(0, if (ridge) 1 else 1 + slopes), rep(seq_along(blocks), vapply(blocks, nrow, numeric(1))))
  whole <- matrix(0, length(block), length(block))
  for (k in seq_along(blocks)) {
    whole[block == k, block == k] <- blocks[[k]]
  }
  list(matrix = whole, member = outer(block, seq_along(blocks), `==`) + 0, least = if (ridge) 1 else 0)
}

# The `coefficients` of a penalised regression of `y` on `x`, both already scaled by the roots of the weights, and the
# multipliers `lambda` of its penalties. These come from Schall's (1991) iteration, whose fixed point is the REML
# estimate: each is the variance times its term's effective degrees of freedom, over the term's roughness. The variance
# is estimated from the `patients`, or is 1 if that is NULL. `lambda` may give a start, and a `deviance` takes the place
# of the residual sum of squares.
reml_regression <- function(x, y, penalty, patients, lambda = NULL, deviance = NULL) {
  xx <- crossprod(x)
  xy <- crossprod(x, y)
  yy <- sum(y^2)
  by_term <- function(values) drop(crossprod(penalty$member, values))
  rank <- colSums(penalty$member)
  # At this multiplier a term's penalty is about as large as its cross-products.
  balance <- exp(by_term(log(pmax(diag(xx), 1e-10) / pmax(diag(penalty$matrix), 1e-100))) / rank)
  lowest <- pmax(penalty$least, 1e-6 * balance)
  lambda <- pmax(if (is.null(lambda)) 3 * balance else lambda, lowest)
  # A trace of a ridge shares a coefficient between collinear columns.
  steadied <- xx + diag(1e-10 * xx[1], nrow(xx))
  edf <- Inf
  for (step in 1:200) {
    inverse <- chol2inv(chol(steadied + drop(penalty$member %*% lambda) * penalty$matrix))
    coefficients <- drop(inverse %*% xy)
    before <- edf
    edf <- pmax(rank - lambda * by_term(colSums(inverse * penalty$matrix)), 1e-8)
    if (all(abs(edf - before) < 0.01)) {
      break
    }
    squares <- if (is.null(deviance)) yy - sum(coefficients * (2 * xy - xx %*% coefficients)) else deviance
    variance <- if (is.null(patients)) 1 else max(squares, 1e-12 * yy) / max(patients - sum(inverse * xx), 1)
    roughness <- by_term(coefficients * (penalty$matrix %*% coefficients))
    lambda <- pmin(pmax(variance * edf / pmax(roughness, 1e-300), lowest), 1e8 * balance)
  }
  list(coefficients = coefficients, lambda = lambda)
}

# The coefficients of a linear model, or of a logistic one by iteratively reweighted least squares; NULL if they cannot
# be found. Each step calls `regress(x, y, ...)`, which chooses the penalties afresh as reml_regression() does.
penalised_coefficients <- function(design, y, weights, family, regress) {
  weighted <- function(y, weights, ...) {
    # Any error but a failed decomposition, such as the end of a time limit, must reach the user.
    singular <- function(error) if (!rlang::is_call(conditionCall(error), "chol.default")) stop(error)
    tryCatch(regress(sqrt(weights) * design, sqrt(weights) * y, ...), error = singular)
  }
  if (family == "gaussian") {
    return(weighted(y, weights)$coefficients)
  }
  predictor <- rep(stats::qlogis(min(max(stats::weighted.mean(y, weights), 1e-8), 1 - 1e-8)), length(y))
  solved <- NULL
  for (step in 1:30) {
    probability <- stats::plogis(predictor)
    variance <- pmax(probability * (1 - probability), 1e-10)
    deviance <- -2 * sum(weights * stats::plogis((2 * y - 1) * predictor, log.p = TRUE))
    solved <- weighted(predictor + (y - probability) / variance, weights * variance, solved$lambda, deviance)
    if (is.null(solved)) {
      break
    }
    predictor <- drop(design %*% solved$coefficients)
    if (max(abs(stats::plogis(predictor) - probability)) < 0.005) {
      return(solved$coefficients)
    }
  }
  NULL
}

# The same model from mgcv::gam(), with the arguments that were `given` for it.
additive_by_mgcv <- function(x, y, weights, family, plan, given) {
  terms <- ifelse(plan$used %in% plan$smooth, paste0("s(", plan$used, ", bs = \"cr\", k = ", plan$size, ")"), plan$used)
  own <- list(
    formula = stats::reformulate(c("1", terms), "y"), data = cbind(x, y = y), weights = weights,
    family = if (family == "binomial" && any(weights != weights[1])) "quasibinomial" else family, method = "REML"
  )
  do.call(mgcv::gam, replace(own, names(given), given))
}
