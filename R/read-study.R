# Gathers everything that a fit reads from the data, on the rows that it uses.

read_study <- function(frame, options) {
  arguments <- absent_arguments
  written <- eval(written_arguments, frame)
  for (name in quoted_arguments) {
    if (!is.null(written[[name]])) {
      arguments[[name]] <- quoted_argument(name, frame)
    }
  }
  visits <- check_visits(frame$visits)
  data <- frame$data
  mask <- if (is.null(data)) calling_mask(rlang::quo_get_env(arguments$outcome))
  stages <- stage_formulas(in_mask(mget(options$models, frame), mask))
  arguments <- lapply(arguments, argument_in_mask, mask)
  if (!is.null(data) && !is.data.frame(data)) {
    stop_argument("data", "a data frame", data)
  }
  if (identical(nrow(data), 0L)) {
    stop_pats("empty", "`data` is empty: it has no rows.", "Check the steps that made it.")
  }
  layout <- if (is.null(visits)) new_layout("wide") else read_layout(visits, data)
  censoring <- in_mask(options$censoring, mask)
  study <- read_patients(layout, arguments, stages, censoring, data, check_na_action(frame$na.action))
  check_compatible(study_features(study, options))
  complete_models(study, options)
}

#' @export
read_patients.pats_wide <- function(layout, arguments, stages, censoring, data, na_action) {
  study <- read_rows(arguments, stages, censoring, data, layout)
  check_leaks(study)
  study <- prepare_follow_up(keep_rows(study, study$subset), censoring)
  check_follow_up(study, censoring)
  study <- drop_rows(study, na_action)
  check_study(study)
  study["held"] <- list(draw_holdout(study))
  check_not_long(study, unclass(data))
  study
}

# A study of all the rows, before `subset` is applied or any are dropped. With `counting`, the outcome may be
# `Surv(start, stop, event)`.
read_rows <- function(arguments, stages, censoring, data, layout, counting = FALSE) {
  stage_aliases <- attr(stages, "stages")
  trees <- split_trees(stages)
  stages <- trees$stages
  given <- given_columns(arguments, data)
  rows <- nrow(data) %||% NROW(given$outcome$value)
  outcome <- read_outcome(c(given$outcome, counting = counting), rows, attr(data, "pats_reader"))
  holdout <- read_holdout(trees$holdout, data, rows)
  by_stage <- function(name, read) {
    read_by_stage(arguments[[name]], data, name, stage_aliases, function(entry, j) read(entry, j, rows))
  }
  eligible <- by_stage("eligible", read_eligible)
  propensity <- by_stage("propensity", read_propensity)
  starts <- read_starts(layout, censoring, data, stage_aliases, rows, outcome, given$outcome$label)
  layout$counting <- if (counting) !is.null(outcome$start)

  # Columns are looked up faster in a plain list, which needs no S3 dispatch.
  data <- unclass(data)
  treatments <- lapply(seq_along(stages), function(j) read_treatment(stages[[j]]$treatment, data, rows, j))
  treatment_calls <- lapply(treatments, function(treatment) str2lang(treatment$label))
  reserved <- c(given$outcome$columns, given$weights$columns, given$cluster$columns, layout$columns)
  formulas <- unlist(c(stages, censoring$formula, treatments[[1]]$dose["curvature"]), use.names = FALSE)
  dotted <- length(stages) == 1 && "." %in% all.names(as.expression(formulas))
  dot <- if (dotted) setdiff(names(data), c(reserved, names(layout$previous)))
  decisions <- lapply(seq_along(stages), function(j) {
    stages[[j]]$curvature <- treatments[[j]]$dose$curvature
    terms <- map_once(lapply(stages[[j]], right_side), function(formula, name) {
      right_terms(formula, at(j, name), setdiff(dot, all.vars(treatment_calls[[j]])))
    })
    new_decision(treatments[[j]], terms, eligible[[j]], propensity[[j]], starts[[j]], trees$trees[[j]])
  })
  study <- new_study(
    outcome, given$outcome, read_weights(given$weights, rows), read_cluster(given$cluster, rows), holdout, decisions,
    stage_aliases, layout
  )
  study <- add_columns(add_censoring_terms(study, censoring, dot), data, rows)
  study$used <- c(
    reserved, given$subset$columns, attr(eligible, "columns"), attr(propensity, "columns"), attr(starts, "columns"),
    holdout$columns, unlist(lapply(treatment_calls, all.vars))
  )
  if (dotted) {
    report_dot(setdiff(dot, all.vars(treatment_calls[[1]])), c(all.vars(treatment_calls[[1]]), reserved))
  }
  replace(study, "subset", list(read_subset(given$subset$value, rows)))
}

given_columns <- function(arguments, data) {
  given <- list()
  for (name in c("outcome", "weights", "cluster", "subset")) {
    if (name == "outcome" || !rlang::quo_is_null(arguments[[name]])) {
      evaluate <- if (name == "cluster") eval_label_argument else eval_column_argument
      given[[name]] <- evaluate(arguments[[name]], data, name)
    }
  }
  given
}

# Calls `convert(model, name)` on each of a stage's models. Identical models, which are common, are converted once.
map_once <- function(models, convert) {
  results <- models
  for (k in seq_along(models)) {
    twin <- 1
    while (!identical(models[[twin]], models[[k]])) {
      twin <- twin + 1
    }
    results[[k]] <- if (twin < k) results[[twin]] else convert(models[[k]], names(models)[k])
  }
  results
}

report_dot <- function(included, excluded) {
  inform_pats(
    "dot",
    paste0(
      "`.` stands for ", show_names(included, most = 20), ". It leaves out ", show_names(unique(excluded)),
      ", which the call uses in the treatment, `outcome`, `weights` or `cluster`."
    ),
    "To adjust for one of those, such as the baseline of a change score, add it by name."
  )
}

# Adds `columns`, the variables of every formula, and detaches the terms from the caller's environment with
# seal_terms().
add_columns <- function(study, data, rows) {
  columns <- list()
  collect <- function(terms, where) {
    symbols <- term_symbols(terms)
    for (name in symbols[!symbols %in% names(columns)]) {
      value <- if (!passes_function(terms, name, data)) find_column(name, data, environment(terms), rows, where)
      if (!is.null(value)) {
        value <- plain_column(value, name, where)
        columns[[name]] <<- if (is.integer(value) && !is.object(value)) value + 0 else value
      }
    }
    seal_terms(terms, names(columns))
  }
  for (j in seq_along(study$decisions)) {
    study$decisions[[j]]$terms <- map_once(study$decisions[[j]]$terms, function(terms, name) {
      collect(terms, at(j, name))
    })
    if (!is.null(study$decisions[[j]]$censoring)) {
      study$decisions[[j]]$censoring <- collect(study$decisions[[j]]$censoring, at_censoring(study, j))
      study$decisions[[j]]$interim <- lapply(study$decisions[[j]]$interim, collect, at_censoring(study, j))
    }
  }
  study$columns <- columns
  study
}

check_study <- function(study) {
  check_rows_left(study)
  check_finite(study$outcome, study$outcome_label, at(NULL, "outcome"), study$rows)
  check_finite(study$weights, "weights", at(NULL, "weights"), study$rows)
  if (!is.null(study$cluster) && length(unique(study$cluster)) < 2) {
    stop_pats("cluster", locate(at(NULL, "cluster"), "every patient is in the same cluster."), "Leave `cluster` out.")
  }
  text <- !vapply(study$columns, is.double, logical(1))
  text[text] <- vapply(study$columns[text], is_text, logical(1))
  unchecked <- if (any(text)) setdiff(names(which(text)), treatment_names(study))
  for_each_formula(study, function(terms, j, where, eligible) {
    bare <- as.character(Filter(is.symbol, term_variables(terms)))
    for (column in intersect(unchecked, bare)) {
      check_text(take_rows(study$columns[[column]], eligible), column, where)
    }
    unchecked <<- setdiff(unchecked, bare)
    for (variable in Filter(is.call, term_variables(terms))) {
      check_text_in_call(variable, lapply(study$columns[unchecked], take_rows, eligible), where)
      for (column in intersect(grouped_by(variable), unchecked)) {
        check_levels(take_rows(study$columns[[column]], eligible), column, where)
        unchecked <<- setdiff(unchecked, column)
      }
    }
  }, when = length(unchecked) > 0)
}

check_rows_left <- function(study) {
  if (length(study$rows) == 0) {
    stop_pats(
      "empty", "No rows are left once `subset`, zero weights and missing values are applied.",
      "Check `subset` and `weights`."
    )
  }
}
