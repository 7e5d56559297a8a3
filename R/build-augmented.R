# What the augmented outcome needs: the subintervals of each follow-up interval, and the design of their regressions.

# Gives each follow-up interval its `subintervals`. Their regressions use an intercept, the outcome model's design, and
# the designs of the stage's censoring models up to this visit. `built` is from build_stages().
add_subintervals <- function(intervals, built) {
  lapply(intervals, function(interval) {
    if (!is.null(interval$patient)) {
      return(with_row_subintervals(interval, intervals, built))
    }
    up_to_this_visit <- function(other) {
      other$stage == interval$stage && other$decided == interval$decided && other$visit <= interval$visit
    }
    censoring_columns <- lapply(
      Filter(up_to_this_visit, intervals), function(other) c(other$design, stratum_columns(other))
    )
    design <- c(
      list(interval$at_risk), outcome_model_design(built[[interval$decided]]),
      unlist(censoring_columns, recursive = FALSE)
    )
    design <- distinct_columns(if (all(interval$at_risk == 1)) design else lapply(design, `*`, interval$at_risk))
    interval$subintervals <- c(subinterval_cuts(interval), list(design = design))
    interval
  })
}

# The same for an interval of counting-process rows. These are split at the cuts, so that each lies in one subinterval,
# whose regression uses the predictors of censoring as they were when it began. For drop-out the subintervals are the
# visits.
with_row_subintervals <- function(interval, intervals, built) {
  last <- !duplicated(interval$patient, fromLast = TRUE)
  if (is.null(interval$time)) {
    # As with the cuts, the final subinterval needs a patient who remains uncensored.
    subinterval <- pmin(interval$position, max(interval$position[last & interval$uncensored == 1]))
    cuts <- seq_len(max(subinterval))
  } else {
    cuts <- subinterval_cuts(interval_on_rows(interval, last))$cuts
    logged <- !interval$model %in% c("cox", "km")
    from <- findInterval(if (logged) log(interval$entry) else interval$entry, cuts)
    count <- 1 + pmax(findInterval(interval$time, cuts) - from, 0)
    subinterval <- rep(from, count) + sequence(count) - 1
    interval <- interval_on_rows(interval, rep(seq_along(count), count))
    later <- which(sequence(count) > 1)
    at_cut <- cuts[subinterval[later]]
    interval$entry[later] <- if (logged) exp(at_cut) else at_cut
    interval$time[later - 1] <- at_cut
    interval$uncensored[later - 1] <- 1
  }
  decision <- Filter(function(other) other$stage == interval$stage && is.null(other$patient), intervals)
  by_patient <- c(outcome_model_design(built[[interval$stage]]), unlist(lapply(decision, `[[`, "design"), FALSE))
  design <- c(
    list(interval$at_risk), lapply(by_patient, `[`, interval$patient + 1), interval$design, stratum_columns(interval)
  )
  interval$subintervals <- list(
    cuts = as.double(cuts), last = as.double(subinterval), design = distinct_columns(design)
  )
  interval
}

# The design of a stage's outcome model.
outcome_model_design <- function(built) {
  basis <- treatment_basis(built$stage, built$input$received)
  blips <- Map(
    function(design, k) lapply(design, `*`, basis[, k]), part_designs(built$input, "blip"), seq_len(ncol(basis))
  )
  c(built$input$treatment_free, unlist(blips, recursive = FALSE))
}

# Drops duplicate and all-zero columns, so that the core can use its faster method for an orthonormal basis. A weighted
# sum of each column finds the candidates without comparing every pair.
distinct_columns <- function(columns) {
  probe <- cos(seq_along(columns[[1]]))
  checksum <- vapply(columns, function(x) sum(x * probe), numeric(1))
  first_match <- match(checksum, checksum)
  repeated <- first_match < seq_along(first_match) & mapply(identical, columns, columns[first_match])
  unname(columns[!repeated & (checksum != 0 | seq_along(first_match) == 1)])
}

# The `cuts` are the times at which the second and later subintervals begin, and `last` is each patient's last
# subinterval, counted from 0. No cut lies beyond the longest uncensored time, since the final subinterval's regression
# needs a patient who remains uncensored.
subinterval_cuts <- function(interval) {
  if (is.null(interval$time)) {
    return(list(cuts = numeric(), last = 0 * interval$at_risk))
  }
  time <- interval$time[interval$at_risk == 1]
  uncensored <- interval$uncensored[interval$at_risk == 1] == 1
  cuts <- if (!all(uncensored)) unique(stats::quantile(unique(time[!uncensored]), 1:19 / 20, names = FALSE, type = 1))
  origin <- if (interval$model %in% c("cox", "km")) 0 else -Inf
  cuts <- as.double(cuts[cuts > origin & cuts <= max(time[uncensored], origin)])
  list(cuts = cuts, last = findInterval(interval$time, cuts) * interval$at_risk)
}
