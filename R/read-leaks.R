# Refuses a covariate that could not have been observed before its stage's treatment was chosen.

# A stage's models may not use the outcome, a copy of it, or the treatment of this or a later stage. Its model of
# censoring may use this stage's treatment.
check_leaks <- function(study) {
  check_shared_treatments(study)
  outcome_columns <- study$outcome_columns
  copies <- names(study$columns)[vapply(study$columns, identical, logical(1), study$outcome)]
  refuse <- function(found, where, what) {
    if (length(found) > 0) {
      stop_pats(
        "leak", locate(where, show_names(found), " is ", what, ", so it cannot be a covariate here."),
        "Keep only what was known before this stage's treatment was chosen."
      )
    }
  }
  # Some of the columns of a derived variable may be covariates, such as the baseline of a change score, but not all.
  if_all_used <- function(parts, used) if (all(parts %in% used)) parts
  outcome_in <- function(used) {
    found <- if (is.null(study$event)) if_all_used(outcome_columns, used) else intersect(outcome_columns, used)
    union(found, intersect(copies, used))
  }
  for (j in seq_along(study$decisions)) {
    stages <- j:length(study$decisions)
    later <- lapply(study$decisions[stages], function(decision) decision$treatment$columns)
    suspects <- c(outcome_columns, copies, unlist(later))
    for (name in names(study$decisions[[j]]$terms)) {
      terms <- study$decisions[[j]]$terms[[name]]
      if (any(all.names(attr(terms, "variables")) %in% suspects)) {
        used <- term_symbols(terms)
        what <- ifelse(stages == j, "this stage's treatment", paste("the later treatment of stage", stages))
        Map(refuse, lapply(later, if_all_used, used), at(j, name), what)
        refuse(outcome_in(used), at(j, name), "the outcome")
      }
    }
    if (!is.null(study$decisions[[j]]$censoring)) {
      used <- unlist(lapply(c(list(study$decisions[[j]]$censoring), study$decisions[[j]]$interim), term_symbols))
      refuse(outcome_in(used), at_censoring(study, j), "the outcome")
      later <- setdiff(treatment_names(study)[-seq_len(j)], treatment_names(study)[j])
      refuse(intersect(later, used), at_censoring(study, j), "a later stage's treatment")
    }
  }
}

# Stages may share a treatment column only if no patient is eligible at both, as in the branches of a sequential
# multiple assignment randomised trial (SMART).
check_shared_treatments <- function(study) {
  names <- treatment_names(study)
  for (j in which(match(names, names) < seq_along(names))) {
    sharing <- study$decisions[which(names[seq_len(j)] == names[j])]
    eligible <- lapply(sharing, function(decision) decision$eligible %||% TRUE)
    if (any(Reduce(`+`, eligible) > 1, na.rm = TRUE)) {
      stop_pats(
        "leak", locate(at(j, "treatment"), backticked(names[j]), " is an earlier stage's treatment too."),
        c("Give each stage a treatment column of its own, or patients of its own with `eligible`.", visits_advice())
      )
    }
  }
}
