# Refuses a drop-out formula that uses a measurement taken after some patients dropped out, since omitting the rows that
# lack it would remove those very patients.

#' @export
check_follow_up.pats_dropout <- function(study, censoring) {
  lapply(seq_along(study$decisions), check_keeps_dropouts, study = study, censoring = censoring)
}

# A variable is taken to be an interim measurement if the patients who lack it all dropped out at this stage, or did so
# far more often than the stage's patients as a whole (binomial p < 0.001).
check_keeps_dropouts <- function(j, study, censoring) {
  decision <- study$decisions[[j]]
  at_risk <- decision$attended > 0 & !is.na(decision$treatment$value) &
    Reduce(`&`, lapply(decision$terms, is_recorded, study))
  lost <- study$reached[at_risk] == j
  gaps <- lapply(missing_by_variable(decision$censoring, study), `[`, at_risk)
  interim <- Filter(function(gap) {
    any(gap) && (all(lost[gap]) || stats::pbinom(sum(lost[gap]) - 1, sum(gap), mean(lost), lower.tail = FALSE) < 0.001)
  }, gaps)
  if (length(interim) > 0) {
    constructor <- if (is_augmented(censoring)) "dropout_augmented" else "dropout_weights"
    stop_pats(
      "interim",
      locate(
        at_censoring(study, j), "its formula would delete ", sum(Reduce(`|`, interim) & lost), " of the ",
        show_count(sum(lost), "patient"), " who dropped out, since they lack ",
        show_names(names(interim), last = "or"), "."
      ),
      c(
        paste0("Give a formula for each visit: `", constructor, "(", formulas_by_visit(study, j, interim), ")`."),
        "If the variable was measured before the treatment, impute it, or leave those rows out with `subset`."
      )
    )
  }
}

# The text of a `formula` argument to suggest. Stage `j`'s first formula is split into one for each visit, and its terms
# enter in order of how many values their variables lack, as given by `gaps`.
formulas_by_visit <- function(study, j, gaps) {
  as_text <- function(labels) paste("~", if (length(labels) == 0) "1" else paste(labels, collapse = " + "))
  as_list <- function(entries) if (length(entries) > 1) paste0("list(", toString(entries), ")") else entries
  stages <- lapply(study$decisions, function(decision) {
    lapply(c(list(decision$censoring), decision$interim), attr, "term.labels")
  })
  labels <- stages[[j]][[1]]
  lacking <- vapply(labels, function(label) max(0, vapply(gaps, sum, 0)[symbols_in(str2lang(label))], na.rm = TRUE), 0)
  stages[[j]] <- c(lapply(sort(unique(c(0, lacking))), function(most) labels[lacking <= most]), stages[[j]][-1])
  as_list(vapply(stages, function(visits) as_list(vapply(visits, as_text, character(1))), character(1)))
}

is_recorded <- function(terms, study) {
  !Reduce(`|`, missing_by_variable(terms, study), logical(length(study$rows)))
}

# For each variable of a formula that has missing values, whether it is missing in each row.
missing_by_variable <- function(terms, study) {
  gaps <- list()
  for (variable in term_variables(terms)) {
    for (name in intersect(symbols_in(variable), names(Filter(anyNA, study$columns)))) {
      gaps[[name]] <- (gaps[[name]] %||% FALSE) | is.na(missing_in_term(variable, name, study, terms))
    }
  }
  gaps
}
