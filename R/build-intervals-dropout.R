# Cuts follow-up with drop-out into intervals: one for each visit of each stage.

#' @export
follow_up_intervals.pats_dropout <- function(study, censoring, known) {
  decided <- rep(1, length(study$rows))
  spells <- list()
  for (j in seq_along(study$stages)) {
    stage <- study$stages[[j]]
    spell <- function(terms, own, visit, member, stayed, whom) {
      check_someone_stays(stayed[member], whom, j)
      make <- function(terms) new_spell(as_of(study, own), j, "logistic", terms, member, stayed, known)
      c(with_enough_losses(make, terms, study$stages[[own]]$alone), decided = own, visit = visit)
    }
    visits <- c(list(stage$censoring), stage$interim)
    for (k in seq_along(visits)[any(study$reached == j & stage$attended > 0)]) {
      stayed <- if (k < length(visits)) stage$attended > k else study$reached > j
      whom <- if (k == 1) "who had a decision there" else paste("who came to visit", k)
      spells <- c(spells, list(spell(visits[[k]], j, k, stage$attended >= k, stayed, whom)))
    }
    decided[stage$attended > 0] <- j
    passing <- study$reached >= j & stage$attended == 0 & stage$visited %||% TRUE
    for (own in sort(unique(decided[passing & study$reached == j]))) {
      last <- c(list(study$stages[[own]]$censoring), if (own < j) study$stages[[own]]$interim)
      member <- passing & decided == own
      # Those who have had no decision have been to no visit.
      terms <- last[[if (all(study$stages[[own]]$attended[member] > 0)) length(last) else 1]]
      spells <- c(spells, list(spell(terms, own, 0, member, study$reached > j, "who were ineligible there")))
    }
  }
  spells
}

check_someone_stays <- function(stayed, whom, j) {
  if (!any(stayed)) {
    stop_pats(
      "censoring", locate(at(j, "censoring"), "none of the patients ", whom, " stayed, so none can stand in."),
      "`eligible` should be FALSE only where there was no decision, and NA or TRUE for those who had left."
    )
  }
}
