#' Learners for cross-fitting
#'
#' Values for the `learner` argument of [pats_crossfit()].
#'
#' * `learner_glm()`: linear and logistic regression on the formula's terms.
#' * `learner_gam()`: additive models, with one of mgcv's cubic regression splines for each term
#'   that has more than ten values. Their smoothness is chosen by restricted maximum likelihood
#'   (REML). Given any argument, such as `select = TRUE`, it calls [mgcv::gam()], which is much slower.
#'   With under two patients for each coefficient of the smallest such model, it uses a ridge
#'   regression with linear terms, and the fit says so. For a treatment or a binary outcome,
#'   it needs one patient with the rarer value for each coefficient.
#' * `learner_glmnet()`: the lasso from glmnet, at the penalty that cross-validates best.
#'   With under ten events, or ten patients without one, it gives everyone the mean.
#' * `learner_ranger()`: random forests from ranger, on one thread. An outcome's forest
#'   tries 20 variables at each split, or a third of them if that is more. A propensity's
#'   leaves hold the square root of the patients, and a binary outcome's ten. Before ranger
#'   0.15, which has no `min.bucket`, rank splits come near those sizes. Large leaves smooth
#'   away some strong confounding; `min.bucket = 1` allows small ones. With 1,000 or 2,000
#'   patients the intervals fell short, on one design to 46%; see `vignette("validation")`.
#' * `learner()`: any other.
#'
#' Additive models and forests find curves for themselves. So for a term such as `ns(age, 3)` or
#' `poly(age, 2)` they get `age`, and not the columns of its basis. They get those columns too in an
#' interaction, or if `age` has at most 20 values, and an additive model then takes them as linear terms.
#' The other learners always get the columns.
#'
#' @param fit A function of `x`, a data frame of the formula's numeric columns, and `y`,
#'   a numeric vector; it returns a model. If it has such arguments, it also gets the
#'   case `weights`; a `family`, which is `"binomial"` for a treatment or an outcome that
#'   is 0 or 1, and otherwise `"gaussian"`; and its `role`, `"treatment"` or `"outcome"`.
#' @param predict A function of that model and a new `x`, which returns a number for
#'   each row: the mean of `y`.
#' @param name A string, for printing.
#' @param ... Further arguments for [mgcv::gam()], [glmnet::cv.glmnet()] or [ranger::ranger()].
#' @return An object of class `pats_learner`.
#' @examples
#' quadratic <- learner(
#'   fit = function(x, y, family) glm(y ~ ., family, cbind(x, square = x^2, y = y)),
#'   predict = function(model, x) predict(model, cbind(x, square = x^2), type = "response")
#' )
#' set.seed(1)
#' d <- data.frame(Z = rnorm(500), W = rnorm(500), A = rbinom(500, 1, 0.5))
#' d$Y <- with(d, A * Z^2 + rnorm(500))
#' pats_crossfit(Y, A ~ Z, ~ Z + W, ~1, d, list(treatment = learner_glm(), outcome = quadratic))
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
