# Cuts follow-up to a horizon into spells, stage by stage.

#' @export
follow_up_intervals.pats_horizon <- function(study, censoring, known) {
  end <- pmin(study$outcome, censoring$horizon)
  stayed <- study$event > 0 | study$outcome >= censoring$horizon
  spells <- list()
  continue <- FALSE
  for (j in rev(seq_along(study$stages))) {
    before <- latest_decision(study, j - 1)
    deciding <- study$stages[[j]]$watched %||% rep(TRUE, length(end))
    reached <- deciding | study$stages[[j]]$passing %||% FALSE
    withdrawn <- reached & !deciding & !before %in% before[reached & !deciding & stayed]
    decided <- ifelse(deciding, j, ifelse(reached & !withdrawn, before, NA))
    start <- if (j == 1) numeric(length(end)) else replace(study$stages[[j]]$start, !reached, 0)
    time <- if (j == 1) end else tie_times(end - start, 0)
    time <- if (any(continue) && is.null(censoring$uncorrected)) past_scheduled(time, continue, reached) else time
    for (own in sort(unique(decided))) {
      spell <- horizon_spell(as_of(study, own), j, own, censoring, time, stayed, known, decided %in% own)
      spells <- c(list(c(spell, list(start = if (j == length(study$stages)) start))), spells)
    }
    if (any(withdrawn)) {
      member <- deciding | withdrawn
      spells <- c(list(withdrawal_spell(study, j, before[member], censoring, member, withdrawn, known)), spells)
    }
    end[reached] <- start[reached]
    stayed[reached] <- TRUE
    continue <- continue | reached
  }
  spells
}

# Each patient's latest stage with a decision, up to `j`. The first counts for everyone.
latest_decision <- function(study, j) {
  decided <- rep(1, length(study$rows))
  for (k in seq_len(j)[-1]) {
    decided[study$stages[[k]]$watched] <- k
  }
  decided
}

# If all who refuse stage `j` are censored, none of them can stand in for the rest. They have
# then dropped out on reaching it, and those who had its decision stand in.
withdrawal_spell <- function(study, j, before, censoring, member, withdrawn, known) {
  inform_pats(
    "withdrawn",
    locate(
      at(j, "start"), "all ", show_count(sum(withdrawn), "patient"), " who reached the stage with no decision were ",
      "censored, so those who had one stand in for them."
    ),
    "The results are those that would be seen if everyone who reached it had a decision there."
  )
  decided <- if (all(before == j - 1)) j - 1 else 1
  make <- function(terms) {
    spell <- timed_spell(as_of(study, decided), j - 1, censoring, terms, member + 0, !withdrawn, known, member)
    design <- c(list("(Intercept)" = spell$member), spell$design[-1], stratum_columns(spell))
    c(spell[c("stage", "member", "stayed")], list(model = "logistic", design = design))
  }
  c(
    with_enough_losses(make, study$stages[[decided]]$censoring, study$stages[[decided]]$alone), decided = decided,
    visit = 2
  )
}

horizon_spell <- function(study, j, decided, censoring, time, stayed, known, member) {
  stage <- study$stages[[decided]]
  make <- function(terms) timed_spell(study, j, censoring, terms, time, stayed, known, member)
  spell <- c(with_enough_losses(make, stage$censoring, stage$alone), decided = decided, visit = 1)
  if (length(spell$strata) > 1) {
    # A later spell is timed from its own start, so its longest can be censored by chance.
    where <- locate(at_censoring(study, j), "the `horizon` of ", show_count(censoring$horizon), " is ")
    report <- if (length(study$stages) == 1) stop_pats else warn_pats
    check_reach(time, stayed, replace(spell$stratum, !member, NA), spell$strata, where, report)
  }
  spell
}

#' @export
follow_up_intervals.pats_log_time <- function(study, censoring, known) {
  list(timed_spell(study, 1, censoring, study$stages[[1]]$censoring, study$outcome, study$event, known))
}

#' @export
follow_up_intervals.pats_aft <- function(study, censoring, known) {
  list()
}
