# Copies of a fit with other input, for the core to solve again. Their estimates are still the original's.

# The fit with another outcome, which is observed for the same patients.
with_outcome <- function(fit, outcome) {
  fit$input[c("outcome", "centre")] <- list(outcome, NULL)
  fit
}

with_threshold <- function(fit, j, threshold) {
  fit$input$stages[[j]]$threshold <- threshold
  fit
}

# The fit to the rows that are `included`. The core still gives the others their blips.
with_included <- function(fit, included) {
  fit$input$included <- as.double(included)
  fit
}

# The fully adaptive strategy, estimated on everyone.
without_tailoring <- function(fit) {
  fit$input[c("included", "alternatives")] <- NULL
  fit$input$stages <- lapply(fit$input$stages, replace, "tailor", list(NULL))
  fit
}

with_consistent_pseudo_outcome <- function(fit) {
  fit$input$pseudo_outcome <- "consistent"
  fit
}

# Gives some `stages` another reduction of the full blip. `extra` asks for further parts after the blip's own:
# "reference" for the mean outcome under the reference treatment, or "corrections" for what the weighted residuals add
# to CE.
with_reduction <- function(fit, stages, reduction, extra = NULL) {
  fit$input$stages[stages] <- lapply(fit$input$stages[stages], function(input) {
    input <- with_tailor(input, reported_design(input), reduction)
    input$reduction$extra <- extra
    input
  })
  fit
}

# Counts the mean outcome under the reference as a last part of a stage's blip.
with_reference_part <- function(fit, j) {
  fit$input$stages[[j]]$labels <- c(part_labels(fit, j), "reference")
  fit
}

# Adds `columns` to the designs of some of a stage's `models`.
with_added_columns <- function(fit, j, models, columns) {
  fit$input$stages[[j]][models] <- lapply(fit$input$stages[[j]][models], c, columns)
  fit
}

# Adds `columns` to the design that multiplies the square of a dose.
with_added_curvature <- function(fit, j, columns) {
  fit$input$stages[[j]]$curvature <- list(blip = c(blip_designs(fit, j, "blip")[[2]], columns))
  fit
}

# The stage reports its full blip, and the pseudo-outcomes assume these coded treatments in place of the best ones.
with_fixed_rule <- function(fit, j, codes) {
  input <- fit$input$stages[[j]]
  fit$input$stages[[j]] <- c(with_tailor(input, input$blip, "ce"), list(prescribed = codes))
  fit
}

# Resets each tree to its root, so that the core searches again: among all patients or, if `searched`, among those who
# were not held out of the fit's own search.
with_open_trees <- function(fit, searched = FALSE) {
  reset <- function(input) {
    if (is_tree_input(input)) {
      root <- list("(Intercept)" = sign(input$tree$per_weight))
      input[c("tailor", "search", "prescribed")] <- list(root, input$tree, NULL)
      input$reduction <- input$tree[["reduction"]] %||% input$reduction
    }
    input
  }
  input <- fit$input
  input$stages <- lapply(input$stages, reset)
  input$alternatives <- if (!is.null(input$alternatives)) lapply(input$alternatives, lapply, reset)
  input$included <- if (searched && !is.null(input$included)) 1 - input$included
  fit$input <- input
  fit
}

# Every tree that is not pruned becomes so, at the usual cost of a split.
with_pruning <- function(fit) {
  for (j in which(has_unpruned_tree(fit))) {
    fit$input$stages[[j]]$tree$prune <- default_split_cost
  }
  fit
}

# Several `candidates` for the rule, which share the fit's other models. Each has, for every stage, either the
# `columns` of a linear rule or the tree_input() of a `tree`. As a policy, a candidate is its number.
with_candidates <- function(fit, candidates, reduction) {
  tailored <- function(input, candidate) {
    input[c("tree", "prescribed")] <- list(candidate$tree, NULL)
    with_tailor(input, candidate$columns %||% list(), reduction)
  }
  alternatives <- lapply(candidates, function(candidate) Map(tailored, fit$input$stages, candidate))
  fit$input$stages <- alternatives[[1]]
  fit$input$alternatives <- lapply(alternatives, lapply, `[<-`, c("treatment", "treatment_free"), NULL)
  fit
}

# A fit from with_candidates(), with the rule of the candidate that has this `number`.
with_candidate <- function(fit, number) {
  fit$input$stages <- fit$input$alternatives[[number]]
  fit
}

# For a fit with a `target`: the core reports the full blip's coefficients as the rule's parameters.
with_full_blip_as_rule <- function(fit) {
  size <- length(fit$coefficients)
  basis <- diag(length(fit$stages[[1]]$full_coefficients))
  map <- fit$input$stages[[1]]$reduction$map
  fit$input$stages[[1]]$reduction[c("map", "offset", "sets")] <- list(
    lapply(seq_len(ncol(basis)), function(k) c(map[[k]][seq_len(size)], basis[, k])), 0 * basis[, 1], list()
  )
  fit
}

with_tailor <- function(input, columns, reduction) {
  input[c("tailor", "reduction")] <- list(columns, list(type = reduction))
  input$curvature <- curvature_input(input, names(input$curvature$blip))
  input
}

# The `blip` and `tailor` designs that multiply the square of a dose: the columns of the stage's own designs that have
# these `names`. If one is not in `tailor`, that entry is NULL, and the square's partial blip uses all of `tailor`.
curvature_input <- function(input, names, j) {
  if (is.null(names)) {
    return(NULL)
  }
  absent <- setdiff(names, names(input$blip))
  if (length(absent) > 0) {
    stop_pats(
      "formula", locate(at(j, "curvature"), show_names(absent), " is not a term of `blip`."), "Add it to `blip`."
    )
  }
  list(blip = input$blip[names], tailor = if (all(names %in% names(input$tailor))) input$tailor[names])
}
