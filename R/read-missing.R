# Drops the rows that lack a value which the fit needs, and says so.

# Rows of weight zero, and patients censored at time 0, contribute nothing and are dropped too. Under na.exclude,
# `padding` has the positions of all the dropped rows.
drop_rows <- function(study, na_action) {
  before <- length(study$rows)
  weightless <- which(study$weights == 0)
  censored_at_zero <- if (!is.null(study$event)) setdiff(which(study$outcome == 0 & study$event == 0), weightless)
  if (length(censored_at_zero) > 0) {
    inform_pats(
      "time_zero",
      locate(
        at(NULL, "outcome"), "left out ", show_count(length(censored_at_zero), "patient"), " censored at time 0 (",
        show_rows(study$rows[censored_at_zero]), "), who contribute no information."
      )
    )
  }
  uninformative <- c(weightless, censored_at_zero)
  kept <- if (length(uninformative) > 0) seq_len(before)[-uninformative]
  study <- drop_missing(keep_rows(study, kept), na_action)
  study$padding <- study$omitted
  if (length(uninformative) > 0 && inherits(omitted_rows(c(TRUE, FALSE), na_action), "exclude")) {
    study$padding <- structure(sort(c(uninformative, kept[study$omitted])), class = "exclude", weightless = weightless)
  }
  study
}

# Applies `na.action` to a one-column data frame that is NA in the `missing` rows. Returns its record of the omitted
# rows; NULL if it fails or omits none.
omitted_rows <- function(missing, na_action) {
  tryCatch(attr(na_action(data.frame(value = ifelse(missing, NA, 0))), "na.action"), error = function(e) NULL)
}

drop_missing <- function(study, na_action) {
  gaps <- find_gaps(study)
  if (length(gaps) == 0) {
    return(study)
  }
  missing <- Reduce(`|`, lapply(gaps, `[[`, "rows"))
  names <- vapply(gaps, `[[`, character(1), "name")
  counts <- vapply(
    unique(names), function(name) sum(Reduce(`|`, lapply(gaps[names == name], `[[`, "rows"))), numeric(1)
  )
  through <- listing(paste0(backticked(names(counts)), " (", show_count(counts), ")"), most = 12)
  dropped <- rows_to_drop(study, missing, names)
  hint <- c(dropped$hint, eligible_hint(gaps), if (!all(missing)) dropout_hint(study, names))
  missing <- dropped$rows
  summary <- dropped$summary
  omitted <- omitted_rows(missing, na_action)
  if (is.null(omitted) || all(missing)) {
    remedy <- if (all(missing)) {
      "Remove those variables, or impute them."
    } else {
      "Impute them, or set `na.action = na.omit`."
    }
    stop_pats("missing", paste0("There are missing values in ", summary, ", through ", through, "."), c(hint, remedy))
  }
  warn_pats(
    "missing",
    paste0("Dropped ", summary, " for missing values. The variables, with the rows affected: ", through, "."),
    c(hint, "The estimates can be biased if those patients differ from the rest; consider multiple imputation.")
  )
  study <- keep_rows(study, which(!missing))
  study$omitted <- omitted
  study
}

dropout_hint <- function(study, lacking) {
  later <- later_treatments(study)
  if (!is.null(study$event) && any(later %in% lacking)) {
    "Only patients who lived to a later stage can be dropped there, so this biases the earlier stages' survival."
  } else if (any(is.na(study$event) & !is.na(study$outcome)) && is.null(study$states)) {
    "The status is NA where the time is recorded. `Surv()` turns the zeros of a status coded 0, 1 and 2 into NA."
  } else if (is.null(study$event) && any(c(study$outcome_label, later) %in% lacking)) {
    constructor <- if (allows(study, "augmented")) "dropout_augmented()`" else "dropout_weights()`, with a formula,"
    paste0("If patients dropped out, `censoring = ", constructor, " allows for them.")
  }
}

eligible_hint <- function(gaps) {
  stage <- vapply(gaps, `[[`, numeric(1), "stage")
  lacking <- function(which) Reduce(`|`, lapply(gaps[which], `[[`, "rows"), FALSE)
  later_only <- sum(lacking(stage > 1) & !lacking(stage <= 1))
  if (later_only > 0) {
    paste0(
      "Only a later stage lacks values in ", show_count(later_only, "row"),
      ". If those patients had no decision there, `eligible` keeps them in the other stages."
    )
  }
}

# For each variable and stage with missing values, the rows that they affect.
find_gaps <- function(study) {
  gaps <- list()
  note <- function(x, name, stage = 0, eligible = NULL) {
    if (anyNA(x)) {
      rows <- is_missing(x) & (if (is.null(eligible)) TRUE else eligible %in% TRUE)
      gaps <<- c(gaps, if (any(rows)) list(list(name = name, stage = stage, rows = rows)))
    }
  }
  note(study$outcome, study$outcome_label)
  note(study$event, study$outcome_label)
  note(study$weights, "weights")
  note(study$cluster, "cluster")
  for (j in seq_along(study$decisions)) {
    decision <- study$decisions[[j]]
    note(decision$eligible, "eligible")
    note(decision$treatment$value, decision$treatment$name, j, decision$eligible)
    note(decision$propensity, "propensity", j, decision$eligible)
  }
  if (!anyNA(study$columns, recursive = TRUE)) {
    return(gaps)
  }
  incomplete <- names(Filter(anyNA, study$columns))
  for_each_formula(study, function(terms, j, where, patients) {
    for (variable in term_variables(terms)) {
      for (name in intersect(symbols_in(variable), incomplete)) {
        note(missing_in_term(variable, name, study, terms), name, j, patients)
      }
    }
  })
  gaps
}

# NA in the rows where a missing value of column `name` makes the term missing, and 0 elsewhere. A term such as
# `is.na(x)` is never missing. If the term cannot be evaluated, as with `poly(x, 2)`, every missing value counts.
missing_in_term <- function(variable, name, study, terms) {
  missing <- is_missing(study$columns[[name]])
  if (!is.symbol(variable)) {
    value <- tryCatch(suppressWarnings(eval(variable, study$columns, environment(terms))), error = function(e) NULL)
    if (NROW(value) == length(missing)) {
      missing <- missing & is_missing(value)
    }
  }
  ifelse(missing, NA, 0)
}

check_na_action <- function(na_action) {
  found <- if (rlang::is_string(na_action)) get0(na_action, asNamespace("stats"), mode = "function") else na_action
  if (!is.function(found)) {
    stop_argument("na.action", "a function such as `na.omit`, or its name", na_action)
  }
  found
}
