# From an estimator's arguments to a fit: read, build, solve, assemble.

# `frame` is the estimator's own frame, which holds its arguments.
estimate_strategy <- function(method, frame, call, name) {
  force_arguments(frame, names(call))
  options <- read_options(method, frame)
  study <- read_study(frame, options)
  fit <- with_sparse_advice(study, solve_study(study, options, options$variance))
  call[[1]] <- as.symbol(name)
  fit <- remember_call(fit, call, frame, study)
  with_sparse_advice(study, report_diagnostics(fit, study))
  report_competing(fit, study, options$censoring)
  fit
}

# These are evaluated among the columns of the data.
quoted_arguments <- c("outcome", "weights", "cluster", "subset", "eligible", "propensity")

absent_arguments <- rlang::rep_named(quoted_arguments, list(rlang::new_quosure(NULL, emptyenv())))

quoted_argument <- function(name, frame) {
  eval(as.call(list(rlang::enquo, as.symbol(name))), frame)
}

# Evaluates the other arguments here, so that a failure names its argument.
force_arguments <- function(frame, given) {
  name <- NULL
  failure <- tryCatch(
    for (name in given[!given %in% c("", quoted_arguments)]) frame[[name]],
    error = identity
  )
  if (!is.null(failure) || !is.data.frame(frame$data %||% data.frame())) {
    check_not_data(tryCatch(rlang::eval_tidy(quoted_argument("outcome", frame)), error = function(e) NULL))
  }
  if (!is.null(failure)) {
    stop_unevaluated_argument(name, failure)
  }
}

stop_unevaluated_argument <- function(name, error) {
  if (inherits(error, "pats_error")) {
    stop(error)
  }
  stop_pats(
    "evaluation", locate(at(NULL, name), "it could not be evaluated: ", conditionMessage(error)),
    "Check its spelling. A formula needs its `~`, and an option its quotes."
  )
}

read_study <- function(frame, options, models = read_models(frame, options)) {
  force(models)
  arguments <- absent_arguments
  for (name in quoted_arguments) {
    if (!is.null(eval(call("substitute", as.symbol(name)), frame))) {
      arguments[[name]] <- quoted_argument(name, frame)
    }
  }
  visits <- check_visits(frame$visits)
  study <- study_data(
    arguments, stage_formulas(models), options$censoring, frame$data, check_na_action(frame$na.action), visits
  )
  if (is_shared(study)) {
    check_shareable(study, options)
  }
  study
}

read_options <- function(method, frame) {
  parts <- strsplit(method, "_", fixed = TRUE)[[1]]
  defaults <- formals(pats)
  choice <- function(name) check_choice(frame[[name]], name, eval(defaults[[name]]))
  list(
    method = method, reduction = parts[1], solver = parts[2],
    balance = choice("balance"), pseudo_outcome = choice("pseudo_outcome"), density = choice("density"),
    variance = choice("variance"), bandwidth = check_bandwidth(frame$bandwidth, list()),
    censoring = check_censoring(frame$censoring, parts[2]),
    maximize = check_flag(frame$maximize, "maximize"), threshold = frame$threshold,
    target = check_target(frame$target, parts[1])
  )
}

is_given <- function(name, frame) {
  exists(name, frame, inherits = FALSE) && !eval(call("missing", as.symbol(name)), frame)
}

check_given <- function(names, frame, topic) {
  absent <- names[!vapply(names, is_given, logical(1), frame)]
  if (length(absent) > 0) {
    remedy <- paste0("See `?", topic, "` for what each one holds.")
    stop_pats("argument", paste0(show_names(absent), " must be given."), remedy)
  }
}

read_models <- function(frame, options) {
  models <- c("treatment", "treatment_free", "blip", if (options$reduction != "ats") "tailor")
  check_given(c("outcome", models), frame, "pats")
  if (options$reduction == "ats" && is_given("tailor", frame) && !is.null(frame$tailor)) {
    inform_pats("ignored", "`tailor` is ignored: a fully adaptive strategy tailors on all of `blip`.")
  }
  mget(c(models, if (options$reduction == "iptw" && !is.null(frame$partial_treatment)) "partial_treatment"), frame)
}

# Without a `variance`, it and the pseudo-outcome check are skipped.
solve_study <- function(study, options, variance) {
  outcome <- observation_in(study, options$censoring)$outcome(study, options$censoring)
  study$known <- if (has_residuals(options$censoring)) outcome$known
  built <- build_stages(study, options)
  stages <- lapply(built, `[[`, "stage")
  check_bandwidth(options$bandwidth, stages)
  check_published(options, stages)
  input <- list(
    outcome = as.double(outcome$value),
    weights = study$weights,
    counted = if (!is.null(study[["held"]])) study$held + 0,
    cluster = cluster_numbers(study), visits = visits_input(study),
    stages = lapply(built, `[[`, "input"),
    censoring = censoring_input(study, options$censoring, outcome, built),
    solver = options$solver, balance = options$balance, pseudo_outcome = options$pseudo_outcome,
    maximize = options$maximize, merge = !isFALSE(getOption("pats.merge"))
  )
  input$centre <- outcome_centre(input)
  solved <- solve_stages(stages, input, !is.null(variance))
  fit <- new_fit(solved$estimate, solved$input, solved$stages, study, options)
  fit <- with_target_blips(fit)
  fit <- with_outcome_words(fit, outcome)
  if (is.null(variance)) fit else add_variance(fit, variance)
}

with_outcome_words <- function(fit, outcome) {
  fit$outcome_label <- outcome$label
  fit$effect_label <- outcome$effect
  fit$outcome_notes <- outcome$notes
  fit$survival <- outcome$survival
  fit
}

cluster_numbers <- function(study) {
  study$visits$units %||% if (!is.null(study$cluster)) group_numbers(list(study$cluster), length(study$rows)) - 1
}

# The paper defines its pseudo-outcome for two values and a final outcome only.
check_published <- function(options, stages) {
  arms <- lengths(lapply(stages, `[[`, "levels"))
  beyond <- c(if (any(arms > 2)) "several arms", if (any(arms == 0)) "`dose()`")
  beyond <- c(beyond, if (!is.null(options$censoring)) "`censoring`", if (options$reduction == "aipw") "AIPW")
  if (options$pseudo_outcome == "published" && length(stages) > 1 && length(beyond) > 0) {
    stop_pats(
      "argument", paste0("`pseudo_outcome = \"published\"` does not work with ", listing(beyond), "."),
      "The paper has no such form. Leave `pseudo_outcome` out."
    )
  }
}

# An offset far beyond the outcome's spread would cost digits. The core takes it
# off, if every treatment-free model can absorb it.
outcome_centre <- function(input) {
  ends <- c(min(input$outcome), max(input$outcome))
  if (diff(ends) * 100 >= abs(ends[1]) || identical(input$censoring$type, "aft")) {
    return(NULL)
  }
  if (!any(vapply(input$stages, function(stage) is.null(constant_coefficients(stage)), logical(1)))) ends[1]
}

# The treatment-free coefficients that give 1 to each of a stage's patients, if any do.
constant_coefficients <- function(input) {
  columns <- input$treatment_free
  if ("(Intercept)" %in% names(columns)) {
    return(as.numeric(names(columns) == "(Intercept)"))
  }
  present <- as.numeric(Reduce(`|`, lapply(c(columns, input$blip), `!=`, 0)))
  fit <- if (length(columns) > 0) stats::lm.fit(as_matrix(columns), present)
  if (!is.null(fit) && max(abs(fit$residuals)) < 1e-12) replace(fit$coefficients, is.na(fit$coefficients), 0)
}

new_fit <- function(estimate, input, stages, study, options) {
  for (j in seq_along(stages)) {
    stages[[j]] <- add_estimates(stages[[j]], estimate$stages[[j]], input$stages[[j]], input$centre)
  }
  coefficients <- unlist(lapply(stages, `[[`, "coefficients"))
  sandwich <- if (!is.null(estimate$covariance)) {
    matrix(estimate$covariance, length(coefficients), dimnames = rep(list(names(coefficients)), 2))
  }
  check <- estimate$check
  if (!is.null(check)) {
    names(check$coefficients) <- names(coefficients)
    # The second bound keeps rounding error in an exact fit from counting.
    bound <- pmax.int(sqrt(diag(sandwich, names = FALSE)), 1e-8 * max(abs(coefficients)))
    check$differing <- names(which(abs(check$coefficients - coefficients) > bound))
  }
  censoring <- if (!is.null(options$censoring)) fitted_censoring(options$censoring, input$censoring, study, estimate)
  fit <- list(
    format_version = format_version, method = options$method, coefficients = coefficients,
    sandwich = sandwich, inference = NULL, pseudo_outcome_check = check, stages = stages, censoring = censoring,
    options = options[c("reduction", "solver", "density", "bandwidth", "maximize")],
    outcome_columns = study$outcome_columns, columns = study$columns,
    rows = study$rows, data_rows = study$data_rows, na.action = study$omitted, padding = study$padding, input = input
  )
  fit$visits <- fitted_visits(study, estimate)
  structure(fit, class = "pats")
}

add_estimates <- function(stage, estimate, input, centre) {
  if (!is.null(centre)) {
    free <- estimate$models$treatment_free$coefficients
    estimate$models$treatment_free$coefficients <- free + centre * constant_coefficients(input)
  }
  named <- function(values, designs) stats::setNames(values, blip_names(designs, input$labels))
  stage$coefficients <- named(estimate$coefficients, part_designs(input))
  stage$full_coefficients <- named(estimate$full_coefficients, part_designs(input, "blip"))
  stage$rule$parameters <- if (!is_linear_rule(stage)) estimate$rule
  stage$rule$length <- length(estimate$rule)
  stage$models <- estimate$models
  for (name in names(stage$models)) {
    stage$models[name] <- list(name_report(stage$models[[name]], input[[name]]))
  }
  stage[c("propensity", "blip", "pseudo_outcome")] <- estimate[c("propensity", "blip", "pseudo_outcome")]
  if (is.matrix(stage$propensity)) {
    colnames(stage$propensity) <- as.character(stage$levels)
  }
  stage
}

name_report <- function(report, design) {
  if (!is.null(report)) {
    names(report$coefficients) <- rep_len(as.character(names(design)), length(report$coefficients))
  }
  report
}
