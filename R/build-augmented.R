# What the augmented outcome needs: the subintervals of each follow-up interval, and the design of their regressions.

# Gives each spell its checkpoints. `built` holds the stages.
add_subintervals <- function(intervals, built) {
  lapply(intervals, function(interval) {
    before <- function(other) {
      other$stage == interval$stage && other$decided == interval$decided && other$visit <= interval$visit
    }
    own <- lapply(Filter(before, intervals), function(other) c(other$design, stratum_columns(other)))
    design <- c(list(interval$at_risk), outcome_columns_of(built[[interval$decided]]), unlist(own, recursive = FALSE))
    design <- distinct_columns(if (all(interval$at_risk == 1)) design else lapply(design, `*`, interval$at_risk))
    interval$subintervals <- c(subinterval_cuts(interval), list(design = design))
    interval
  })
}

# The design of a stage's outcome model.
outcome_columns_of <- function(built) {
  basis <- treatment_basis(built$stage, built$input$received)
  blips <- Map(
    function(design, k) lapply(design, `*`, basis[, k]), part_designs(built$input, "blip"), seq_len(ncol(basis))
  )
  c(built$input$treatment_free, unlist(blips, recursive = FALSE))
}

# Without repeats and zeros, the core can take its quick way to a basis.
distinct_columns <- function(columns) {
  probe <- cos(seq_along(columns[[1]]))
  first <- vapply(columns, function(x) sum(x * probe), numeric(1))
  twin <- match(first, first)
  repeated <- twin < seq_along(twin) & mapply(identical, columns, columns[twin])
  unname(columns[!repeated & (first != 0 | seq_along(twin) == 1)])
}

# When the later checkpoints begin, and each patient's last. Somebody must pass the last of all.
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
