# Learns one stage's propensities and mean outcomes, fold by fold.

# For a stage's patients, averaged over the splits into folds: the `scores`, the `propensity` and the `fitted` outcome;
# and the number `bounded`. The propensity scores are learnt unless they are `known`. `tick()` is called after each fold.
learn_stage <- function(fit, j, outcome, new_seed, tick, known = known_propensities(fit, j)) {
  stage <- fit$stages[[j]]
  settings <- fit$engine
  outcome <- at_stage(outcome, stage)
  splits <- lapply(settings$splits, at_stage, stage)
  shared <- learning_data(fit, j, outcome)
  shared$known <- known
  tasks <- unlist(lapply(seq_along(splits), function(split) {
    lapply(sort(unique(splits[[split]])), function(fold) {
      where <- paste0("Stage ", j, ", fold ", fold, if (length(splits) > 1) paste(" of split", split), ": ")
      attr(where, "stage") <- j
      list(split = split, held_out = splits[[split]] == fold, where = where, seed = new_seed())
    })
  }), recursive = FALSE)
  blank <- matrix(NA_real_, length(outcome), length(stage$levels))
  means <- probabilities <- rep(list(blank), length(splits))
  finish <- function(i, learnt) {
    means[[tasks[[i]]$split]][tasks[[i]]$held_out, ] <<- learnt$means
    probabilities[[tasks[[i]]$split]][tasks[[i]]$held_out, ] <<- learnt$probabilities
    tick()
  }
  if (settings$execution$future) {
    learners <- seal_learners(settings$learners)
    arguments <- function(i) list(tasks[[i]], shared, learners)
    run_futures(length(tasks), arguments, "learn_fold", finish, function() list())
  } else {
    lapply(seq_along(tasks), function(i) finish(i, learn_fold(tasks[[i]], shared, settings$learners)))
  }

  bound <- if (is.null(shared$known)) settings$bound else 0
  bounded <- sum(Reduce(`|`, lapply(probabilities, function(p) rowSums(p < bound) > 0)))
  own <- cbind(seq_along(outcome), shared$received + 1)
  scores <- Map(function(mean, probability) {
    replace(mean, own, mean[own] + (outcome - mean[own]) / pmax(probability[own], bound))
  }, means, probabilities)
  average <- function(values) Reduce(`+`, values) / length(values)
  report_bounded(bounded, bound, average(scores), stage, j)
  probability <- structure(pmax(average(probabilities), bound), dimnames = list(NULL, as.character(stage$levels)))
  list(
    scores = average(scores), fitted = average(means)[own], bounded = bounded,
    propensity = if (has_two_arms(stage)) pmin(probability[, 2], 1 - bound) else probability
  )
}

# A fitted stage's scores for another outcome, with the fit's own folds, learners and propensities.
relearn_scores <- function(fit, j, outcome) {
  learn_stage(fit, j, outcome, seed_source(fit$engine$seed), function() NULL, arm_propensities(fit, j))$scores
}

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
    stop_pats("learner", locate(where, " is 0 for a patient who had that treatment."), c("Set `bound` above 0.", remedy))
  }
  if (bounded > 0) {
    warn_pats(
      "bounded",
      locate(where, " is below `bound` for ", show_count(bounded, "patient"), ", and is taken to be ", bound, "."),
      remedy,
      count = bounded
    )
  }
}

# The held-out patients' `means` and `probabilities`, with a column for each arm.
learn_fold <- function(task, shared, learners) {
  check_lease()
  arms <- seq_along(shared$arms) - 1
  absent <- setdiff(arms, shared$received[!task$held_out])
  if (length(absent) > 0) {
    stop_pats(
      "learner", locate(task$where, "no patient of the other folds has ", listing(shared$arms[absent + 1]), "."),
      "Use more `folds`, or merge that arm with another."
    )
  }
  learn <- function(role, x, y, among) {
    rows <- which(among & !task$held_out)
    new <- x[task$held_out, , drop = FALSE]
    run_learner(
      learners[[role]], role, x[rows, , drop = FALSE], y[rows], shared$weights[rows], new, task$where,
      shared$families[[role]]
    )
  }
  private_stream(task$seed)({
    means <- lapply(arms, function(arm) learn("outcome", shared$covariates, shared$outcome, shared$received == arm))
    probabilities <- take_rows(shared$known, task$held_out)
    if (is.null(probabilities)) {
      against <- as_matrix(lapply(arms[-1], function(arm) {
        learn("treatment", shared$treatment, (shared$received == arm) + 0, shared$received %in% c(0, arm))
      }))
      odds <- cbind(1, against / pmax(1 - against, 1e-300))
      probabilities <- odds / rowSums(odds)
    }
    list(means = as_matrix(means), probabilities = probabilities)
  })
}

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
    refuse(paste0("returned NA or infinity for ", show_count(sum(!is.finite(value)), "patient"), "."), remedy)
  }
  outside <- if (role == "treatment") value[value < 0 | value > 1]
  if (length(outside) > 0) {
    refuse(paste0("returned a probability outside 0 to 1: ", signif(outside[1], 3), "."), remedy)
  }
}
