# Warnings about effects and variances that rest on too few patients or clusters, or on outcomes that never vary.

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

report_constant_subgroups <- function(fit, j) {
  stage <- fit$stages[[j]]
  found <- unlist(lapply(if (!chose_own_terms(stage)) constant_subgroups(fit, j), function(set) {
    arms <- if (length(stage$levels) > 2) {
      paste0(" and ", stage$name, " = ", apply(set$arms, 1, function(x) listing(stage$levels[x], "or", Inf)))
    }
    with <- if (length(set$values) > 0) paste(" with", set$labels) else " in all"
    paste0("the ", vapply(set$patients, show_count, character(1), row_noun(fit)), with, arms)
  }))
  if (length(found) > 0) {
    warn_pats(
      "constant_outcome",
      locate(
        at(j, if (is.null(stage$terms$tailor)) "blip" else "tailor"), backticked(fit$outcome_label), " never varies",
        if (has_arms(stage)) " within an arm", " among ", listing(found, most = 4), ". That effect has no interval, ",
        "and any coefficient or test that involves it looks too certain. A tie goes to the ",
        if (has_arms(stage)) "first arm." else "lowest dose."
      ),
      "Merge that subgroup with another, or leave the term out."
    )
  }
}

report_variance <- function(fit) {
  clusters <- if (is.null(cluster_index(fit))) Inf else unit_count(fit)
  where <- at(NULL, if (is_clustered(fit)) "cluster" else "visits")
  if (clusters < 10 && can_refit(fit)) {
    warn_pats(
      "few_clusters", locate(where, "there are only ", show_units(fit), ", too few to estimate a variance well."),
      c(
        "Keep to the jackknife, whose t intervals allow for that but are wide and unstable.",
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
      locate(where, "with ", show_units(fit), " the intervals from the sandwich variance are too narrow."),
      paste0(if (can_refit(fit)) "Set" else "Use `pats_aipw_dwols()` with", " `variance = \"jackknife\"`.")
    )
  }
  if (!is.null(fit$variance$doubt)) {
    warn_pats(
      "variance",
      paste0(
        "The intervals use the sandwich variance, and may be too narrow: some effect rests on few patients, and ",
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
      "The t intervals allow for that, but are wide and unstable. Do not tailor on what only a few clusters have."
    )
  }
}
