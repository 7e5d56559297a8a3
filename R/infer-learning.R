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
  simpler <- vector("list", length(tasks))
  finish <- function(i, predicted) {
    simpler[[i]] <<- predicted$simpler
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

  report_simpler_models(simpler, inputs, j)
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
  withCallingHandlers(
    crossfit_stage(fit, j, outcome, seed_source(fit$engine$seed), function() NULL, arm_propensities(fit, j))$scores,
    pats_message_simpler_model = function(m) invokeRestart("muffleMessage")
  )
}

# The inputs that all the folds share.
learning_data <- function(fit, j, outcome) {
  stage <- fit$stages[[j]]
  learners <- fit$engine$learners
  list(
    outcome = outcome, received = stage_received(fit, j), weights = at_stage(given_weights(fit), stage),
    families = c(treatment = "binomial", outcome = if (all(outcome %in% 0:1)) "binomial" else "gaussian"),
    arms = arm_labels(fit, j), treatment = learner_predictors(fit, j, "treatment", learners$treatment),
    covariates = learner_predictors(fit, j, c("treatment_free", "blip"), learners$outcome)
  )
}

# `simpler` has, for each fold, the arms whose `outcome` or `treatment` learner had to use a simpler model.
report_simpler_models <- function(simpler, inputs, j) {
  for (role in c("outcome", "treatment")) {
    by_fold <- lapply(simpler, `[[`, role)
    arms <- sort(unique(unlist(by_fold)))
    if (length(arms) == 0) {
      next
    }
    argument <- if (role == "outcome") "covariates" else "treatment"
    # Each arm's propensity is modelled against the reference.
    arms <- c(if (role == "treatment") 0, arms)
    counts <- vapply(arms, function(arm) {
      outcomes <- inputs$outcome[inputs$received == arm]
      events <- role == "outcome" && inputs$families[["outcome"]] == "binomial"
      paste0(show_row_count(length(outcomes)), if (events) paste(",", show_count(sum(outcomes), "event")))
    }, character(1))
    inform_pats(
      "simpler_model",
      locate(
        at(j, argument), "there are too few data for an additive model of the ", role, " among ",
        listing(paste0(inputs$arms[arms + 1], " (", counts, ")")), ". In ", sum(lengths(by_fold) > 0), " of ",
        length(simpler), " folds, a ridge regression with linear terms took its place."
      ),
      paste0(
        "That model cannot fit nonlinear effects, and intervals from so few data can be too narrow. ",
        "Use fewer terms in ", backticked(argument), " if you can."
      ),
      role = role
    )
  }
}

report_bounded <- function(bounded, bound, scores, stage, j) {
  where <- locate(at(j, "treatment"), "an estimated propensity score for ", backticked(stage$name))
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
# `probabilities`, with a column for each arm. `simpler` lists, by role, the arms whose learner used a simpler model.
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
  simpler <- list()
  train_and_predict <- function(role, arm, x, y, among) {
    rows <- which(among & !task$held_out)
    new <- x[task$held_out, , drop = FALSE]
    withCallingHandlers(
      run_learner(
        learners[[role]], role, x[rows, , drop = FALSE], y[rows], inputs$weights[rows], new, task$where,
        inputs$families[[role]]
      ),
      pats_simpler_model = function(condition) {
        simpler[[role]] <<- c(simpler[[role]], arm)
        rlang::cnd_muffle(condition)
      }
    )
  }
  private_stream(task$seed)({
    means <- lapply(arms, function(arm) {
      train_and_predict("outcome", arm, inputs$covariates, inputs$outcome, inputs$received == arm)
    })
    probabilities <- take_rows(inputs$known_propensity, task$held_out)
    if (is.null(probabilities)) {
      versus_reference <- as_matrix(lapply(arms[-1], function(arm) {
        compared <- inputs$received %in% c(0, arm)
        train_and_predict("treatment", arm, inputs$treatment, (inputs$received == arm) + 0, compared)
      }))
      odds <- cbind(1, versus_reference / pmax(1 - versus_reference, 1e-300))
      probabilities <- odds / rowSums(odds)
    }
    list(means = as_matrix(means), probabilities = probabilities, simpler = simpler)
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
