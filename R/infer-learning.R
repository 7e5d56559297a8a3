# Cross-fits one stage's propensity scores and mean outcomes with the learners, fold by fold.

# For a stage's patients, averaged over the splits into folds: each arm's `scores`, the `propensity` scores and the
# `fitted` outcome. `bounded` counts the patients with a propensity score below the engine's `bound`. The propensity
# scores are estimated unless `known_propensity` gives them. `tick()` is called after each fold.
crossfit_stage <- function(fit, j, outcome, new_seed, tick, known_propensity = known_propensities(fit, j)) {
  stage <- fit$stages[[j]]
  settings <- fit$engine
  outcome <- at_stage(outcome, stage)
  splits <- lapply(settings$splits, at_stage, stage)
  inputs <- learning_data(fit, j, outcome)
  inputs$known_propensity <- known_propensity
  tasks <- unlist(lapply(seq_along(splits), function(split) {
    lapply(sort(unique(splits[[split]])), function(fold) {
      where <- paste0(stage_title(j), ", fold ", fold, if (length(splits) > 1) paste(" of split", split), ": ")
      attr(where, "stage") <- j
      list(split = split, held_out = splits[[split]] == fold, where = where, seed = new_seed())
    })
  }), recursive = FALSE)
  blank <- matrix(NA_real_, length(outcome), length(stage$levels))
  means <- probabilities <- rep(list(blank), length(splits))
  finish <- function(i, predicted) {
    means[[tasks[[i]]$split]][tasks[[i]]$held_out, ] <<- predicted$means
    probabilities[[tasks[[i]]$split]][tasks[[i]]$held_out, ] <<- predicted$probabilities
    tick()
  }
  if (settings$execution$future) {
    learners <- seal_learners(settings$learners)
    arguments <- function(i) list(tasks[[i]], inputs, learners)
    run_futures(length(tasks), arguments, "learn_fold", finish, function() list())
  } else {
    lapply(seq_along(tasks), function(i) finish(i, learn_fold(tasks[[i]], inputs, settings$learners)))
  }

  bound <- if (is.null(inputs$known_propensity)) settings$bound else 0
  bounded <- sum(Reduce(`|`, lapply(probabilities, function(p) rowSums(p < bound) > 0)))
  received <- cbind(seq_along(outcome), inputs$received + 1)
  scores <- Map(function(mean, probability) {
    replace(mean, received, mean[received] + (outcome - mean[received]) / pmax(probability[received], bound))
  }, means, probabilities)
  average <- function(values) Reduce(`+`, values) / length(values)
  report_bounded(bounded, bound, average(scores), stage, j)
  probability <- structure(pmax(average(probabilities), bound), dimnames = list(NULL, as.character(stage$levels)))
  list(
    scores = average(scores), fitted = average(means)[received], bounded = bounded,
    propensity = if (has_two_arms(stage)) pmin(probability[, 2], 1 - bound) else probability
  )
}

# A solved stage's scores for another outcome, with the fit's own folds, learners and propensity scores.
crossfit_scores_again <- function(fit, j, outcome) {
  crossfit_stage(fit, j, outcome, seed_source(fit$engine$seed), function() NULL, arm_propensities(fit, j))$scores
}

# The inputs that all the folds share. Predictors get syntactic names that cannot clash with `y` or `weights`.
learning_data <- function(fit, j, outcome) {
  stage <- fit$stages[[j]]
  predictors <- function(columns) {
    columns <- columns[!duplicated(names(columns)) & names(columns) != "(Intercept)"]
    safe <- make.names(c("y", "weights", names(columns)), unique = TRUE)[-(1:2)]
    as_frame(stats::setNames(lapply(columns, at_stage, stage), safe), length(outcome))
  }
  list(
    outcome = outcome, received = stage_received(fit, j), weights = at_stage(given_weights(fit), stage),
    families = c(treatment = "binomial", outcome = if (all(outcome %in% 0:1)) "binomial" else "gaussian"),
    arms = arm_labels(fit, j), treatment = predictors(model_columns(fit, j, "treatment")),
    covariates = predictors(c(model_columns(fit, j, "treatment_free"), model_columns(fit, j, "blip")))
  )
}

report_bounded <- function(bounded, bound, scores, stage, j) {
  where <- locate(at(j, "treatment"), "a learnt propensity of ", backticked(stage$name))
  remedy <- "Restrict the data to patients who could have had any treatment, or use a smoother learner."
  if (!all(is.finite(scores))) {
    stop_pats(
      "learner", locate(where, " is 0 for a patient who had that treatment."), c("Set `bound` above 0.", remedy)
    )
  }
  if (bounded > 0) {
    warn_pats(
      "bounded",
      locate(where, " is below `bound` for ", show_row_count(bounded), ", and is taken to be ", bound, "."),
      remedy,
      count = bounded
    )
  }
}

# Trains the learners on the other folds, and predicts the held-out patients' outcome `means` and treatment
# `probabilities`, with a column for each arm.
learn_fold <- function(task, inputs, learners) {
  check_lease()
  arms <- seq_along(inputs$arms) - 1
  absent <- setdiff(arms, inputs$received[!task$held_out])
  if (length(absent) > 0) {
    stop_pats(
      "learner", locate(task$where, "no patient of the other folds has ", listing(inputs$arms[absent + 1]), "."),
      "Use more `folds`, or merge that arm with another."
    )
  }
  train_and_predict <- function(role, x, y, among) {
    rows <- which(among & !task$held_out)
    new <- x[task$held_out, , drop = FALSE]
    run_learner(
      learners[[role]], role, x[rows, , drop = FALSE], y[rows], inputs$weights[rows], new, task$where,
      inputs$families[[role]]
    )
  }
  private_stream(task$seed)({
    means <- lapply(arms, function(arm) {
      train_and_predict("outcome", inputs$covariates, inputs$outcome, inputs$received == arm)
    })
    probabilities <- take_rows(inputs$known_propensity, task$held_out)
    if (is.null(probabilities)) {
      versus_reference <- as_matrix(lapply(arms[-1], function(arm) {
        train_and_predict("treatment", inputs$treatment, (inputs$received == arm) + 0, inputs$received %in% c(0, arm))
      }))
      odds <- cbind(1, versus_reference / pmax(1 - versus_reference, 1e-300))
      probabilities <- odds / rowSums(odds)
    }
    list(means = as_matrix(means), probabilities = probabilities)
  })
}

# Trains a learner on `x` and `y`, and predicts for `new`. If `y` or every predictor is constant, it predicts the mean.
run_learner <- function(learner, role, x, y, weights, new, where, family) {
  if (all(vapply(x, function(column) all(column == column[1]), logical(1))) || all(y == y[1])) {
    return(rep(stats::weighted.mean(y, weights %||% rep(1, length(y))), nrow(new)))
  }
  refuse <- function(problem, remedy) {
    stop_pats("learner", locate(where, "the ", role, " learner (", learner$name, ") ", problem), remedy)
  }
  wanted <- names(formals(learner$fit))
  if (!is.null(weights) && !any(c("weights", "...") %in% wanted)) {
    refuse("cannot take `weights`.", "Give its `fit` an argument `weights`.")
  }
  extra <- list(weights = weights %||% rep(1, length(y)), family = family)
  extra$role <- if ("role" %in% wanted) role
  value <- tryCatch(
    {
      model <- rlang::exec(learner$fit, x, y, !!!extra[names(extra) %in% wanted | "..." %in% wanted])
      learner$predict(model, new)
    },
    error = function(e) refuse(paste("failed:", conditionMessage(e)), "Try it on these data alone, or use another.")
  )
  check_predictions(value, nrow(new), role, refuse)
  as.double(value)
}

check_predictions <- function(value, count, role, refuse) {
  remedy <- "Its `predict` must return one number for each row; for a treatment, the probability of a 1."
  if (!is.numeric(value) || length(value) != count) {
    refuse(paste0("returned ", length(value), " values of class ", class(value)[1], " for ", count, " rows."), remedy)
  }
  if (!all(is.finite(value))) {
    refuse(paste0("returned NA or infinity for ", show_row_count(sum(!is.finite(value))), "."), remedy)
  }
  outside <- if (role == "treatment") value[value < 0 | value > 1]
  if (length(outside) > 0) {
    refuse(paste0("returned a probability outside 0 to 1: ", signif(outside[1], 3), "."), remedy)
  }
}
