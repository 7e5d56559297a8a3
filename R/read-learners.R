#' Machine learning methods for cross-fitting
#'
#' A *learner* is a regression method that [pats_crossfit()] uses to estimate the propensity scores and the mean outcome
#' under each treatment. Pass the result of one of these functions as its `learner` argument. Four learners are built
#' in, and `learner()` makes a new one from your own functions for fitting and predicting.
#'
#' The confidence intervals of a cross-fitted fit assume that its learners come close to the true propensity scores and
#' mean outcomes. Choose a learner that can follow the relationships that you expect in the data.
#'
#' @section The built-in learners:
#' **`learner_gam()`**, the default, fits generalised additive models. Each term with more than ten distinct values gets
#' one of mgcv's cubic regression splines, whose smoothness is chosen by restricted maximum likelihood (REML) with the
#' iteration of Schall (1991). If you give any argument, such as `select = TRUE`, the learner calls [mgcv::gam()], which
#' is much slower.
#'
#' The smallest additive model needs two patients for each coefficient. For a treatment or a binary outcome, it needs
#' one patient with the rarer value for each coefficient. With fewer patients, `learner_gam()` uses a ridge regression
#' with linear terms, and a message says so.
#'
#' **`learner_glm()`** fits a linear or logistic regression on the terms of the formula.
#'
#' **`learner_glmnet()`** fits the lasso with the glmnet package, at the penalty with the smallest cross-validated
#' error. If fewer than ten patients have one of the two values of a treatment or a binary outcome, it predicts the
#' mean for everyone.
#'
#' **`learner_ranger()`** fits random forests with the ranger package, on one thread. **In simulations with 1,000 or
#' 2,000 patients, its confidence intervals covered the truth too seldom**, and in one design less than half the time;
#' see `vignette("validation")`. Its settings differ from ranger's defaults:
#'
#' * A forest for the outcome tries up to 20 predictors at each split, or a third of the predictors if that is more.
#' * In a forest for the propensity score, the smallest leaf size is the square root of the number of patients, and at
#'   least ten. For a binary outcome it is ten. Large leaves keep the propensity scores away from 0 and 1, but they can
#'   leave some strong confounding unadjusted. `min.bucket = 1` allows small leaves.
#' * Versions of ranger before 0.15 have no `min.bucket`. With them, the learner uses rank-based splits
#'   (`splitrule = "maxstat"`), which give leaves of about those sizes.
#'
#' @section Splines and polynomials in a formula:
#' Additive models and forests find non-linear relationships by themselves. For a term such as `ns(age, 3)` or
#' `poly(age, 2)`, those two learners therefore receive the variable `age`, and not the columns of the basis. They
#' receive the columns of the basis as well if the term is in an interaction, or if `age` has at most 20 distinct
#' values. An additive model then treats those columns as linear terms. The other learners always receive the columns
#' of the basis.
#'
#' @param fit A function that trains a model and returns it. Its first argument, `x`, is a data frame of the formula's
#'   numeric columns, and its second, `y`, is a numeric vector. It also receives each of the following, if it has an
#'   argument of that name:
#'   * `weights`: the case weights.
#'   * `family`: `"binomial"` for a treatment or for an outcome that is 0 or 1, and otherwise `"gaussian"`.
#'   * `role`: `"treatment"` or `"outcome"`, to say what `y` is.
#' @param predict A function of the trained model and a new data frame `x`. It must return the predicted mean of `y`
#'   for each row, which for a treatment is a probability.
#' @param name A string: the learner's name in printed output.
#' @param ... Further arguments for [mgcv::gam()], [glmnet::cv.glmnet()] or [ranger::ranger()].
#' @return An object of class `pats_learner`, for the `learner` argument of [pats_crossfit()].
#' @references
#' Wood, S. N. (2017). *Generalized Additive Models: An Introduction with R* (2nd edition). Chapman and Hall/CRC.
#'
#' Schall, R. (1991). Estimation in generalized linear models with random effects. *Biometrika*, 78, 719--727.
#' \doi{10.1093/biomet/78.4.719}
#'
#' Friedman, J., Hastie, T. and Tibshirani, R. (2010). Regularization paths for generalized linear models via coordinate
#' descent. *Journal of Statistical Software*, 33(1), 1--22. \doi{10.18637/jss.v033.i01}
#'
#' Wright, M. N. and Ziegler, A. (2017). ranger: A fast implementation of random forests for high dimensional data in
#' C++ and R. *Journal of Statistical Software*, 77(1), 1--17. \doi{10.18637/jss.v077.i01}
#' @family estimators
#' @concept machine learning
#' @concept generalised additive model
#' @concept GAM
#' @concept lasso
#' @concept random forest
#' @examples
#' # A learner of your own: a regression on each predictor and its square.
#' quadratic <- learner(
#'   fit = function(x, y, family) glm(y ~ ., family, cbind(x, square = x^2, y = y)),
#'   predict = function(model, x) predict(model, cbind(x, square = x^2), type = "response"),
#'   name = "quadratic regression"
#' )
#'
#' # The effect of A is the square of Z, so its true average is 1.
#' set.seed(1)
#' d <- data.frame(Z = rnorm(500), W = rnorm(500), A = rbinom(500, 1, 0.5))
#' d$Y <- with(d, A * Z^2 + rnorm(500))
#'
#' # Use logistic regression for the treatment, and the new learner for the outcome.
#' pats_crossfit(
#'   Y, treatment = A ~ Z, covariates = ~ Z + W, tailor = ~1, data = d,
#'   learner = list(treatment = learner_glm(), outcome = quadratic)
#' )
#' @export
learner <- function(fit, predict, name = "a custom learner") {
  check_given(c("fit", "predict"), environment(), "learner")
  functions <- list(fit = fit, predict = predict)
  for (role in names(Filter(Negate(is.function), functions))) {
    stop_argument(role, "a function", functions[[role]])
  }
  if (!rlang::is_string(name)) {
    stop_argument("name", "one string", name)
  }
  structure(c(functions, name = name), class = "pats_learner")
}

#' @rdname learner
#' @export
learner_glm <- function() {
  learner(
    function(x, y, weights, family) {
      family <- if (family == "binomial") stats::quasibinomial() else stats::gaussian()
      coefficients <- stats::glm.fit(cbind(1, as.matrix(x)), y, weights, family = family)$coefficients
      list(coefficients = replace(coefficients, is.na(coefficients), 0), inverse = family$linkinv)
    },
    function(model, x) model$inverse(drop(cbind(1, as.matrix(x)) %*% model$coefficients)),
    "regression"
  )
}

#' @rdname learner
#' @export
learner_gam <- function(...) {
  check_installed("mgcv", "for `learner_gam()`")
  given <- list(...)
  fit <- function(x, y, weights, family) {
    weights <- weights / mean(weights)
    plan <- additive_plan(x, y, weights, family)
    if (plan$too_few && is.null(given$formula)) {
      rlang::signal("There are too few patients for an additive model.", "pats_simpler_model")
    } else if (length(given) > 0) {
      return(additive_by_mgcv(x, y, weights, family, plan, given))
    }
    terms <- additive_terms(x, plan)
    design <- additive_design(terms, x)
    penalty <- additive_penalty(terms, plan$too_few)
    regress <- function(x, y, ...) reml_regression(x, y, penalty, plan$patients, ...)
    centre <- if (family == "gaussian") mean(y) else 0
    coefficients <- penalised_coefficients(design, y - centre, weights, family, regress)
    # mgcv is slower but surer, where the data nearly separate or a variable's values are nearly tied.
    if (is.null(coefficients)) {
      return(additive_by_mgcv(x, y, weights, family, plan, given))
    }
    list(terms = terms, coefficients = coefficients, centre = centre, family = family)
  }
  predict <- function(model, x) {
    if (inherits(model, "gam")) {
      return(as.vector(mgcv::predict.gam(model, x, type = "response")))
    }
    predictor <- model$centre + drop(additive_design(model$terms, x) %*% model$coefficients)
    if (model$family == "binomial") stats::binomial()$linkinv(predictor) else predictor
  }
  finding_curves(learner(fit, predict, "additive models"))
}

#' @rdname learner
#' @export
learner_glmnet <- function(...) {
  check_installed("glmnet", "for `learner_glmnet()`")
  given <- list(...)
  # glmnet needs at least two columns, and ignores a constant one.
  widened <- function(x) cbind(as.matrix(x), if (ncol(x) == 1) 0)
  learner(
    function(x, y, weights, family) {
      usual <- y == y[which.max(tabulate(match(y, y)))]
      if (sum(!usual) < if (family == "binomial") 10 else 3) {
        return(stats::weighted.mean(y, weights))
      }
      own <- list(x = widened(x), y = y, weights = weights, family = family, nfolds = 5)
      own <- replace(own, names(given), given)
      if (ncol(x) == 1 && length(own$penalty.factor) == 1) {
        own$penalty.factor <- rep(own$penalty.factor, 2)
      }
      # Rare events are spread evenly over the cross-validation folds, so that no fold holds them all.
      if (sum(!usual) < min(30, sum(usual)) && is.null(own$foldid)) {
        own$foldid <- rep_len(seq_len(own$nfolds), length(y))[order(order(usual, stats::runif(length(y))))]
      }
      do.call(glmnet::cv.glmnet, own)
    },
    function(model, x) {
      if (is.numeric(model)) {
        return(rep(model, nrow(x)))
      }
      drop(stats::predict(model, widened(x), s = "lambda.min", type = "response"))
    },
    "the lasso"
  )
}

#' @rdname learner
#' @export
learner_ranger <- function(...) {
  check_installed("ranger", "for `learner_ranger()`")
  given <- list(...)
  forests <- learner(
    function(x, y, weights, family, role = if (family == "binomial") "treatment" else "outcome") {
      # Large leaves keep an estimated propensity score away from 0 and 1. An outcome's forest gets a large `mtry`,
      # since with a small one it smooths so much that residual confounding remains.
      own <- list(
        x = x, y = y, case.weights = if (any(weights != weights[1])) weights, num.threads = 1, verbose = FALSE,
        min.node.size = 5, mtry = if (role == "outcome") min(ncol(x), max(20, ncol(x) %/% 3))
      )
      if (family == "binomial") {
        leaves <- forest_leaves(if (role == "treatment") max(10, round(sqrt(length(y)))) else 10, names(given))
        own[names(leaves)] <- leaves
      }
      do.call(ranger::ranger, replace(own, names(given), given))
    },
    function(model, x) stats::predict(model, x, num.threads = 1)$predictions,
    "random forests"
  )
  finding_curves(forests)
}

# Marks a learner that is better served by a spline's variable than by its basis; see learner_predictors().
finding_curves <- function(learner) {
  learner$finds_curves <- TRUE
  learner
}

# ranger's arguments for leaves of about `size` patients. `min.node.size` only limits which nodes are split. So if this
# version of ranger lacks `min.bucket`, each side of a split is made to take a share of the node, which only the
# "maxstat" split rule allows. `supplied` names the user's arguments, and `supported` names ranger's.
forest_leaves <- function(size, supplied, supported = names(formals(ranger::ranger))) {
  if ("min.bucket" %in% supported) {
    list(min.node.size = size, min.bucket = size)
  } else if ("splitrule" %in% supplied) {
    list(min.node.size = size)
  } else {
    list(min.node.size = 3 * size, splitrule = "maxstat", minprop = 0.2, alpha = 0.999)
  }
}

#' @export
print.pats_learner <- function(x, ...) {
  cat("Learner: ", x$name, "\n", sep = "")
  invisible(x)
}

# Copies of the learners whose environments hold only the objects that their code refers to, so that a saved fit stays
# small. A learner that has both roles is copied once.
seal_learners <- function(learners) {
  treatment <- seal_call(learners$treatment, character())
  same <- identical(learners$treatment, learners$outcome)
  list(treatment = treatment, outcome = if (same) treatment else seal_call(learners$outcome, character()))
}
