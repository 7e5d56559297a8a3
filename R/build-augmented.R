# What the augmented outcome needs: the subintervals of each follow-up interval, and the design of their regressions.

# Gives each spell its checkpoints. `built` holds the stages.
add_checkpoints <- function(spells, built) {
  lapply(spells, function(spell) {
    before <- function(other) {
      other$stage == spell$stage && other$decided == spell$decided && other$visit <= spell$visit
    }
    own <- lapply(Filter(before, spells), function(other) c(other$design, stratum_columns(other)))
    design <- c(list(spell$member), outcome_columns_of(built[[spell$decided]]), unlist(own, recursive = FALSE))
    design <- distinct_columns(if (all(spell$member == 1)) design else lapply(design, `*`, spell$member))
    spell$checkpoints <- c(spell_cuts(spell), list(design = design))
    spell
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
spell_cuts <- function(spell) {
  if (is.null(spell$time)) {
    return(list(cuts = numeric(), last = 0 * spell$member))
  }
  time <- spell$time[spell$member == 1]
  stayed <- spell$stayed[spell$member == 1] == 1
  cuts <- if (!all(stayed)) unique(stats::quantile(unique(time[!stayed]), 1:19 / 20, names = FALSE, type = 1))
  origin <- if (spell$model %in% c("cox", "km")) 0 else -Inf
  cuts <- as.double(cuts[cuts > origin & cuts <= max(time[stayed], origin)])
  list(cuts = cuts, last = findInterval(spell$time, cuts) * spell$member)
}
