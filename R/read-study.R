# Gathers everything that a fit reads from the data, on the rows that it uses.

# `arguments` holds quosures, and `stages` the result of stage_formulas().
study_data <- function(arguments, stages, censoring, data, na_action) {
  if (!is.null(data) && !is.data.frame(data)) {
    stop_argument("data", "a data frame", data)
  }
  if (identical(nrow(data), 0L)) {
    stop_pats("empty", "`data` is empty: it has no rows.", "Check the steps that made it.")
  }
  given <- lapply(rlang::set_names(c("outcome", "weights", "cluster", "subset")), function(name) {
    if (!rlang::quo_is_null(arguments[[name]]) || name == "outcome") eval_column_argument(arguments[[name]], data, name)
  })
  rows <- nrow(data) %||% NROW(given$outcome$value)
  outcome <- read_outcome(given$outcome, rows)
  by_stage <- function(name, read) {
    read_by_stage(arguments[[name]], data, name, length(stages), function(entry, j) read(entry, j, rows))
  }
  eligible <- by_stage("eligible", read_eligible)
  propensity <- by_stage("propensity", read_propensity)

  formulas <- c(unlist(stages, use.names = FALSE), censoring$formula)
  read <- Map(function(stage, j) read_treatment(stage$treatment, data, rows, j), stages, seq_along(stages))
  treatments <- lapply(read, function(treatment) str2lang(treatment$label))
  taken <- c(given$outcome$columns, given$weights$columns, given$cluster$columns)
  dot <- if (length(stages) == 1) setdiff(names(data), taken)
  stages <- lapply(seq_along(stages), function(j) {
    stages[[j]]$curvature <- read[[j]]$dose$curvature
    list(
      treatment = read[[j]],
      terms = Map(
        function(formula, name) right_terms(formula, at(j, name), setdiff(dot, all.vars(treatments[[j]]))),
        stages[[j]], names(stages[[j]])
      ),
      eligible = eligible[[j]],
      propensity = propensity[[j]]
    )
  })
  study <- list(
    outcome = outcome$value, event = outcome$event, outcome_label = given$outcome$label,
    weights = read_weights(given$weights, rows), cluster = read_cluster(given$cluster, rows),
    stages = stages, rows = seq_len(rows), data_rows = rows,
    censoring_terms = if (!is.null(censoring$formula)) right_terms(censoring$formula, at(NULL, "censoring"), dot)
  )
  study <- add_columns(study, data, rows)
  check_leaks(study, treatments, given$outcome$columns)
  study$used <- c(
    taken, given$subset$columns, attr(eligible, "columns"), attr(propensity, "columns"),
    unlist(lapply(treatments, all.vars))
  )
  if (any(vapply(formulas, has_dot, logical(1)))) {
    report_dot(setdiff(dot, all.vars(treatments[[1]])), c(all.vars(treatments[[1]]), taken))
  }

  study <- keep_rows(study, read_subset(given$subset$value, rows))
  study <- drop_rows(study, na_action)
  check_study(study)
  check_not_long(study, data)
  study
}

report_dot <- function(took, left) {
  inform_pats(
    "dot",
    paste0(
      "`.` stands for ", show_names(took, most = 20), ". It leaves out ", show_names(unique(left)),
      ", which the treatment, `outcome`, `weights` or `cluster` name."
    ),
    "To adjust for one of those, such as the baseline of a change score, add it by name."
  )
}

# Adds `columns`, the variables of every formula, and seals the formulas' terms.
add_columns <- function(study, data, rows) {
  columns <- list()
  collect <- function(terms, where) {
    for (name in setdiff(term_symbols(terms), names(columns))) {
      value <- find_column(name, data, environment(terms), rows, where)
      if (!is.null(value)) {
        value <- plain_column(value, name, where)
        columns[[name]] <<- if (is.integer(value) && !is.object(value)) value + 0 else value
      }
    }
    seal_terms(terms, names(columns))
  }
  for (j in seq_along(study$stages)) {
    terms <- study$stages[[j]]$terms
    study$stages[[j]]$terms <- Map(function(terms, name) collect(terms, at(j, name)), terms, names(terms))
  }
  if (!is.null(study$censoring_terms)) {
    study$censoring_terms <- collect(study$censoring_terms, at(NULL, "censoring"))
  }
  study$columns <- columns
  study
}

keep_rows <- function(study, rows) {
  if (is.null(rows)) {
    return(study)
  }
  by_patient <- c("outcome", "event", "weights", "cluster", "rows")
  study[by_patient] <- lapply(study[by_patient], take_rows, rows)
  study$columns <- lapply(study$columns, take_rows, rows)
  study$stages <- lapply(study$stages, function(stage) {
    stage$treatment$value <- stage$treatment$value[rows]
    stage[c("eligible", "propensity")] <- lapply(stage[c("eligible", "propensity")], take_rows, rows)
    stage
  })
  study
}

treatment_names <- function(study) {
  vapply(study$stages, function(stage) stage$treatment$name, character(1))
}

# Stages may share a treatment's column only if they share no patient, as in a SMART.
check_shared_treatments <- function(study) {
  names <- treatment_names(study)
  for (j in which(duplicated(names))) {
    deciding <- lapply(study$stages[which(names[seq_len(j)] == names[j])], function(stage) stage$eligible %||% TRUE)
    if (any(Reduce(`+`, deciding) > 1, na.rm = TRUE)) {
      stop_pats(
        "leak", paste0(at(j, "treatment"), backticked(names[j]), " is an earlier stage's treatment too."),
        c("Give each stage a treatment column of its own, or patients of its own with `eligible`.", reshape_advice)
      )
    }
  }
}

# A covariate must be known before its stage's treatment is chosen.
check_leaks <- function(study, treatments, outcome_columns) {
  check_shared_treatments(study)
  copies <- names(Filter(function(x) identical(x, study$outcome), study$columns))
  refuse <- function(found, where, what) {
    if (length(found) > 0) {
      stop_pats(
        "leak", paste0(where, show_names(found), " is ", what, ", so it cannot be a covariate here."),
        "Keep only what was known before this stage's treatment was chosen."
      )
    }
  }
  # Part of a composite may be a covariate, as the baseline of a change score is.
  whole <- function(parts, used) if (all(parts %in% used)) parts
  for (j in seq_along(study$stages)) {
    for (name in names(study$stages[[j]]$terms)) {
      used <- term_symbols(study$stages[[j]]$terms[[name]])
      for (k in j:length(treatments)) {
        found <- whole(study$stages[[k]]$treatment$columns, used)
        refuse(found, at(j, name), if (k == j) "this stage's treatment" else paste("the later treatment of stage", k))
      }
      found <- if (is.null(study$event)) whole(outcome_columns, used) else intersect(outcome_columns, used)
      refuse(union(found, intersect(copies, used)), at(j, name), "the outcome")
    }
  }
  used <- if (!is.null(study$censoring_terms)) term_symbols(study$censoring_terms)
  refuse(intersect(c(outcome_columns, copies), used), at(NULL, "censoring"), "the outcome")
}

check_study <- function(study) {
  if (length(study$rows) == 0) {
    stop_pats(
      "empty", "No rows are left once `subset`, zero weights and missing values are applied.",
      "Check `subset` and `weights`."
    )
  }
  check_finite(study$outcome, study$outcome_label, at(NULL, "outcome"), study$rows)
  check_finite(study$weights, "weights", at(NULL, "weights"), study$rows)
  if (!is.null(study$cluster) && length(unique(study$cluster)) < 2) {
    stop_pats("cluster", paste0(at(NULL, "cluster"), "every patient is in the same cluster."), "Leave `cluster` out.")
  }
  treatments <- treatment_names(study)
  unchecked <- setdiff(names(Filter(function(x) is.character(x) || is.factor(x), study$columns)), treatments)
  visit_terms(study, function(terms, j, name) {
    bare <- as.character(Filter(is.symbol, term_variables(terms)))
    eligible <- if (!is.null(j)) study$stages[[j]]$eligible
    for (column in intersect(unchecked, bare)) {
      check_text(take_rows(study$columns[[column]], eligible), column, at(j, name))
    }
    unchecked <<- setdiff(unchecked, bare)
    for (variable in Filter(is.call, term_variables(terms))) {
      check_text_in_call(variable, lapply(study$columns[unchecked], take_rows, eligible), at(j, name))
      for (column in intersect(grouped_by(variable), unchecked)) {
        check_levels(take_rows(study$columns[[column]], eligible), column, at(j, name))
        unchecked <<- setdiff(unchecked, column)
      }
    }
  }, when = length(unchecked) > 0)
}

# Calls `visit(terms, stage, argument)` on every formula; censoring has no stage.
visit_terms <- function(study, visit, when = TRUE) {
  if (!when) {
    return(invisible())
  }
  for (j in seq_along(study$stages)) {
    terms <- study$stages[[j]]$terms
    Map(function(terms, name) visit(terms, j, name), terms, names(terms))
  }
  if (!is.null(study$censoring_terms)) {
    visit(study$censoring_terms, NULL, "censoring")
  }
}
