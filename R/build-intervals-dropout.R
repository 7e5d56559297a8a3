# Cuts follow-up with drop-out into intervals: one for each visit of each stage.

#' @export
follow_up_intervals.pats_dropout <- function(study, censoring, codings) {
  decided <- rep(1, length(study$rows))
  intervals <- list()
  for (j in seq_along(study$decisions)) {
    decision <- study$decisions[[j]]
    interval <- function(terms, own, visit, at_risk, uncensored, whom) {
      check_someone_remains(uncensored[at_risk], whom, j)
      make <- function(terms) new_interval(study_at_stage(study, own), j, "logistic", terms, at_risk, uncensored, codings)
      c(with_enough_losses(make, terms, study$decisions[[own]]$fallback), decided = own, visit = visit)
    }
    visits <- c(list(decision$censoring), decision$interim)
    for (k in seq_along(visits)[any(study$reached == j & decision$attended > 0)]) {
      uncensored <- if (k < length(visits)) decision$attended > k else study$reached > j
      whom <- if (k == 1) "who had a decision there" else paste("who came to visit", k)
      intervals <- c(intervals, list(interval(visits[[k]], j, k, decision$attended >= k, uncensored, whom)))
    }
    decided[decision$attended > 0] <- j
    passing <- study$reached >= j & decision$attended == 0 & decision$visited %||% TRUE
    for (own in sort(unique(decided[passing & study$reached == j]))) {
      last <- c(list(study$decisions[[own]]$censoring), if (own < j) study$decisions[[own]]$interim)
      at_risk <- passing & decided == own
      # Those who have had no decision have been to no visit.
      terms <- last[[if (all(study$decisions[[own]]$attended[at_risk] > 0)) length(last) else 1]]
      intervals <- c(intervals, list(interval(terms, own, 0, at_risk, study$reached > j, "who were ineligible there")))
    }
  }
  intervals
}

check_someone_remains <- function(uncensored, whom, j) {
  if (!any(uncensored)) {
    stop_pats(
      "censoring", locate(at(j, "censoring"), "none of the patients ", whom, " stayed, so none can stand in."),
      "`eligible` should be FALSE only where there was no decision, and NA or TRUE for those who had left."
    )
  }
}
