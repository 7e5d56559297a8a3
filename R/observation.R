# How outcomes come to be observed. Each way has a file, and a list of these functions:
#
# describe(censoring)              its name, for printing
# prepare(study, censoring)        the study with each stage's patients, before rows are dropped
# outcome(study, censoring)        the `value` to model, where it is `known`, and its `label`
# spells(study, censoring, known)  the models of staying observed, for the core
# warn(fit, study)                 says where the data contradict them
#
# A stage of a study has the terms of its `censoring` model, and the patients who
# are `watched` by it; NULL for all.
observation_of <- function(censoring, survival = TRUE) {
  if (identical(censoring$type, "dropout")) {
    dropout_observation()
  } else if (!is.null(censoring$horizon)) {
    horizon_observation()
  } else if (survival || !is.null(censoring)) {
    log_time_observation()
  } else {
    list(
      prepare = function(study, censoring) study,
      outcome = function(study, censoring) list(value = study$outcome, label = study$outcome_label)
    )
  }
}

new_weights <- function(type, formula, truncate) {
  formulas <- if (is.list(formula)) formula else list(formula)
  if (length(formulas) == 0 || !all(vapply(formulas, rlang::is_formula, logical(1), lhs = FALSE))) {
    stop_argument("formula", "a one-sided formula, such as `~ age + A`, or a list of them", formula)
  }
  truncate <- truncate %||% 1
  if (!is_number(truncate) || truncate <= 0 || truncate > 1) {
    stop_argument("truncate", "a quantile above 0 and at most 1, such as 0.999", truncate)
  }
  structure(list(type = type, formula = formula, truncate = truncate), class = "pats_censoring")
}

describe_censoring <- function(censoring) {
  observation_of(censoring)$describe(censoring)
}

name_weights <- function(censoring, noun = "censoring") {
  capped <- if (censoring$truncate < 1) paste(", capped at their", censoring$truncate, "quantile")
  model <- switch(censoring$model, cox = "Cox", km = "Kaplan-Meier", censoring$model)
  paste0(model, " ", noun, " weights", capped)
}

check_censoring <- function(censoring, solver) {
  if (!is.null(censoring) && !inherits(censoring, "pats_censoring")) {
    makers <- "the result of `censoring_weights()`, `censoring_aft()` or `dropout_weights()`"
    stop_argument("censoring", makers, censoring)
  }
  if (identical(censoring$type, "aft") && solver == "gest") {
    stop_pats(
      "censoring", "`censoring_aft()` works with the dWOLS estimators, not with G-estimation.",
      "Use a dWOLS estimator, or `censoring_weights()`."
    )
  }
  censoring
}

# A fit of one stage does not number it in messages about censoring.
at_censoring <- function(x, j) {
  at(if (length(x$stages) > 1) j, "censoring")
}

# Adds the terms of each stage's model. `dot` holds the columns that `.` means.
add_censoring_terms <- function(study, censoring, dot) {
  formulas <- if (!is.null(censoring$formula)) as_formula_list(censoring$formula, "formula", study$stage_names)
  if (length(formulas) > 0 && length(formulas) != length(study$stages)) {
    if (censoring$type == "weights") {
      check_survival_outcome(study, censoring)
    }
    stop_pats(
      "stages",
      paste0(
        at(NULL, "censoring"), "it has ", show_count(length(formulas), "formula"), ", and the fit has ",
        show_count(length(study$stages), "stage"), "."
      ),
      "Give a list with one formula for each stage."
    )
  }
  for (j in seq_along(formulas)) {
    allowed <- if (censoring$model %in% c("cox", "km")) "strata"
    study$stages[[j]]$censoring <- right_terms(formulas[[j]], at_censoring(study, j), dot, allowed)
  }
  study
}

# The core's description of the censoring.
censoring_input <- function(study, censoring, outcome, known) {
  if (is.null(censoring)) {
    return(NULL)
  }
  spells <- observation_of(censoring)$spells(study, censoring, known)
  list(
    type = if (censoring$type == "aft") "aft" else "weights", model = censoring$model, truncate = censoring$truncate,
    event = as.double(outcome$known), spells = Filter(loses_someone, as.list(spells))
  )
}

loses_someone <- function(spell) {
  any(spell$member > spell$stayed)
}

# A model of the `member`s' staying through stage `j`.
new_spell <- function(study, j, model, terms, member, stayed, known) {
  among <- if (!all(member)) member
  design <- if (!is.null(terms)) {
    data <- lapply(study$columns, take_rows, among)
    pad_columns(new_design(terms, data, take_rows(study$rows, among), at_censoring(study, j), known)$columns, among)
  }
  list(stage = j, model = model, member = member + 0, stayed = (stayed | !member) + 0, design = design %||% list())
}

# The same for a model of the `time` to censoring.
timed_spell <- function(study, j, model, time, stayed, known, member = rep(TRUE, length(time))) {
  terms <- study$stages[[j]]$censoring
  if (!model %in% c("cox", "km")) {
    # A spell of no length has no logarithm, and nobody could be lost during it.
    member <- member & time > 0
    return(c(new_spell(study, j, model, terms, member, stayed, known), list(time = log(replace(time, !member, 1)))))
  }
  split <- split_strata(terms, model, at_censoring(study, j))
  data <- lapply(study$columns, take_rows, member)
  strata <- lapply(split$strata, evaluate_variable, data, environment(terms), sum(member), at_censoring(study, j))
  names(strata) <- vapply(split$strata, variable_name, character(1))
  check_strata(strata, study$rows[member], at_censoring(study, j))
  spell <- new_spell(study, j, model, split$terms, member, stayed, known)
  spell$time <- replace(time, !member, 0)
  spell$stratum <- pad(group_numbers(strata, sum(member)), member)
  spell$strata <- describe_profiles(lapply(strata, `[`, !duplicated(spell$stratum[member])), max(spell$stratum))
  spell
}

# The variables of the `strata`, and the other `terms`. A Kaplan-Meier model has only the former.
split_strata <- function(terms, model, where) {
  is_strata <- function(x) rlang::is_call(x, "strata")
  strata <- Filter(function(x) model == "km" || is_strata(x), term_variables(terms))
  strata <- unlist(lapply(strata, function(x) if (is_strata(x)) strata_variables(x) else list(x)), use.names = FALSE)
  labels <- Filter(function(label) !is_strata(str2lang(label)), attr(terms, "term.labels"))
  if (model == "cox" && any(vapply(labels, function(label) "strata" %in% called_in(str2lang(label)), logical(1)))) {
    stop_pats("formula", paste0(where, "`strata()` is part of another term."), "Add it as a term of its own.")
  }
  list(strata = as.list(strata), terms = if (model == "cox") terms_from_labels(labels, 1, environment(terms)))
}

# The arguments of a call to strata(), less its options.
strata_variables <- function(call) {
  parts <- operands(call)
  variables <- parts[!rlang::names2(parts) %in% c("na.group", "shortlabel", "sep")]
  if (isTRUE(parts[["na.group"]])) lapply(variables, function(x) bquote(addNA(.(x), TRUE))) else variables
}

check_strata <- function(strata, rows, where) {
  for (name in names(strata)) {
    check_finite(strata[[name]], name, where, rows)
    if (is.matrix(strata[[name]]) || (is_continuous(strata[[name]]) && any(strata[[name]] != round(strata[[name]])))) {
      stop_pats(
        "censoring", paste0(where, backticked(name), " is continuous, and each of its values would be a stratum."),
        "Cut it into a few groups, or make it an ordinary term of `model = \"cox\"`."
      )
    }
    check_not_identifier(strata[[name]], name, where)
  }
}

# A stage's observation weights, for all the fit's patients.
observation_weights <- function(fit, j) {
  weights <- fit$censoring$weight
  if (is.matrix(weights)) weights[, j] else weights %||% rep(1, nobs(fit))
}

# Each member's chance of staying through a spell; through the last one, that is to the horizon.
chance_of_finishing <- function(fit, k) {
  start <- fit$input$censoring$spells[[k]]$start
  chance_of_staying(fit, k, if (!is.null(start)) fit$censoring$horizon - start)
}

# Each member's chance of staying to the end of a spell or, if it is timed, to `time`.
chance_of_staying <- function(fit, k, time = NULL) {
  spell <- fit$input$censoring$spells[[k]]
  report <- fit$censoring$reports[[k]]
  member <- spell$member == 1
  predictor <- (linear_predictor(spell$design, report$coefficients) + 0 * member)[member]
  if (spell$model == "logistic") {
    return(stats::plogis(predictor))
  }
  if (!spell$model %in% c("cox", "km")) {
    z <- ((if (is.null(time)) spell$time else log(time))[member] - predictor) / report$scale
    return(if (spell$model == "weibull") exp(-exp(z)) else stats::pnorm(-z))
  }
  own <- lapply(c(spell[c("time", "stayed", "stratum")], list(to = time %||% spell$time)), `[`, member)
  cases <- case_weights(fit)[member]
  chance <- numeric(sum(member))
  for (rows in split(seq_along(chance), as.integer(own$stratum))) {
    rows <- rows[order(own$time[rows], -own$stayed[rows])]
    risk <- exp(predictor[rows])
    at_risk <- rev(cumsum(rev(cases[rows] * risk)))
    lost <- own$stayed[rows] == 0
    times <- own$time[rows][lost]
    before <- 1 + findInterval(own$to[rows], times, left.open = TRUE)
    chance[rows] <- if (spell$model == "km") {
      c(1, cumprod(1 - (cases[rows] / at_risk)[lost]))[before]
    } else {
      exp(-risk * c(0, cumsum(cases[rows][lost] / at_risk[lost][match(times, times)]))[before])
    }
  }
  chance
}
