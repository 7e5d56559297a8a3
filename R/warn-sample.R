# Warnings about a sample that is too small somewhere.

# The tailoring profiles that have a coefficient of their own, and under ten
# patients in an arm: a data frame of `profile`, `arm` and `count`. They are the
# cells of each term's categorical variables or, `jointly`, of all the variables.
# Only the patients who are `seen`, if that is given, count. The rows of one `unit` count once.
thin_profiles <- function(design, received, levels, seen, jointly, unit) {
  frame <- design$frame
  uses <- attr(design$recipe$terms, "factors")
  categorical <- seq_along(frame)[vapply(frame, function(x) is.factor(x) || is_two_valued(x), logical(1))]
  sets <- lapply(seq_along(attr(design$recipe$terms, "order")), function(term) categorical[uses[categorical, term] > 0])
  sets <- unique(c(list(integer()), sets, if (jointly) list(which(!vapply(frame, is.matrix, logical(1))))))
  found <- lapply(sets, function(set) {
    cell <- if (length(set) == 0) 1 else group_numbers(frame[set], length(received))
    cells <- max(cell)
    counts <- count_units(take_rows(cell + cells * received, seen), cells * length(levels), take_rows(unit, seen))
    thin <- which(counts < 10)
    if (length(thin) > 0) {
      values <- lapply(frame[set], `[`, match((thin - 1) %% cells + 1, cell))
      for (name in intersect(names(values), names(design$recipe$indicators))) {
        values[[name]] <- design$recipe$indicators[[name]][values[[name]] + 1]
      }
      data.frame(
        profile = describe_profiles(values, length(thin)), arm = as.character(levels)[(thin - 1) %/% cells + 1],
        count = counts[thin]
      )
    }
  })
  if (any(lengths(found) > 0)) do.call(rbind, found)
}

# How many units have a row in each of the `cells`. It is exact under ten.
count_units <- function(cell, cells, unit) {
  counts <- tabulate(cell, cells)
  if (length(unit) == 0) {
    return(counts)
  }
  doubtful <- counts < 10 * max(tabulate(unit))
  rows <- which(doubtful[cell])
  rows <- rows[!duplicated(cell[rows] + as.double(cells) * unit[rows])]
  ifelse(doubtful, tabulate(cell[rows], cells), counts)
}

is_two_valued <- function(x) {
  !is.matrix(x) && (length(x) < 1000 || length(unique(x[1:20])) <= 2) && length(unique(x)) == 2
}

report_thin_profiles <- function(fit, j) {
  stage <- fit$stages[[j]]
  thin <- stage$thin[stage$thin$count < 5, ]
  if (NROW(thin) > 0) {
    unit <- thin_units(fit)$noun
    noun <- paste0(if (!is.null(fit$censoring$weight) && unit == "patient") "uncensored ", unit)
    among <- ifelse(thin$profile == "everyone", "", paste0(" among those with ", thin$profile))
    found <- paste0(show_count(thin$count, noun), " with ", stage$name, " = ", thin$arm, among)
    warn_pats(
      "thin",
      locate(
        at(j, if (is.null(stage$terms$tailor)) "blip" else "tailor"), "an effect rests on under five ", unit,
        "s in an arm: ", listing(found, most = 4), ". Neither it nor its interval can be trusted."
      ),
      "Merge that profile with another, or leave the term out."
    )
  }
}

show_units <- function(fit, count = unit_count(fit)) {
  show_count(count, if (is_clustered(fit)) "cluster" else "patient")
}

report_variance <- function(fit) {
  clusters <- if (is.null(cluster_index(fit))) Inf else unit_count(fit)
  where <- at(NULL, if (is_clustered(fit)) "cluster" else "visits")
  if (clusters < 10 && can_refit(fit)) {
    warn_pats(
      "few_clusters", locate(where, "there are only ", show_units(fit), ", too few to estimate a variance well."),
      c(
        "Keep to the jackknife, whose t intervals allow for that but are wide and vary much.",
        if (is_clustered(fit)) {
          "If these clusters are the only ones of interest, enter them as a factor in the formulas instead."
        }
      )
    )
  } else if (!can_refit(fit) && is.finite(fit$variance$df)) {
    report_effective_clusters(fit)
  } else if (clusters < 30 && fit$variance$type == "sandwich") {
    warn_pats(
      "few_clusters",
      locate(where, "with ", show_units(fit), " the sandwich's intervals are too narrow."),
      paste0(if (can_refit(fit)) "Set" else "Use `pats_aipw_dwols()` with", " `variance = \"jackknife\"`.")
    )
  }
  if (!is.null(fit$variance$doubt)) {
    warn_pats(
      "variance",
      paste0(
        "The intervals are the sandwich's, and may be too narrow: some effect rests on few patients, and ",
        fit$variance$doubt, "."
      ),
      "Use `pats_bootstrap()`, or fewer terms."
    )
  }
}

report_effective_clusters <- function(fit) {
  if (fit$variance$df < 5) {
    warn_pats(
      "few_clusters",
      locate(
        at(NULL, "cluster"), "some effect rests on effectively ", round(fit$variance$df + 1), " of the ",
        unit_count(fit), " clusters, too few to estimate a variance well."
      ),
      "The t intervals allow for that, but are wide and vary much. Do not tailor on what only a few clusters have."
    )
  }
}

report_bootstrap_clusters <- function(fit) {
  if (!is.null(cluster_index(fit)) && unit_count(fit) < 30) {
    warn_pats(
      "few_clusters",
      paste0("A bootstrap of only ", show_units(fit), " gives intervals that are too narrow."),
      "Use the jackknife: `confint(fit, type = \"jackknife\")`."
    )
  }
}
