# The shapes of a rule. A stage's `rule` has one of these S3 classes, each of which inherits from `pats_rule`:
#
# * `pats_rule` alone: a linear rule, whose blip is a sum of its terms.
# * `pats_marginal`, `pats_groups`: the rule of an integrate estimator. It follows an average of the full blip,
#   which the coefficients only summarise.
# * `pats_leaves`: a tree, whose coefficients are the effects in its leaves.

rule_classes <- list(
  linear = "pats_rule", marginal = c("pats_marginal", "pats_rule"), empirical = c("pats_groups", "pats_rule"),
  kernel = c("pats_groups", "pats_rule"), tree = c("pats_leaves", "pats_rule")
)

# Every rule has:
#
# type          a name in `rule_classes`
# recipe        how to make the design of the tailoring variables (build-design.R)
# length        once solved: how many numbers describe it, beyond the coefficients
# parameters    once solved: those numbers, if the rule follows an average
#
# A marginal rule also has the variables that are `held` fixed, and each blip column's row of `anchors`.
# A rule of groups has their values in `groups` and their `count`; a kernel also has its `bandwidth` and `spacing`.
#
# A tree has its `settings`, the `units` of any dates, and until it is found the `frame` of its variables. Its `nodes`
# are numbered from 1 at the root, and node `k` leads to `2k` and `2k + 1`. Each has its `variable`, and the `cut` below
# which, or the `levels` for which, patients go left. Its `leaves` have a `node`, `conditions`, a `treatment` and a
# number of `patients`. For each patient it has their `leaf` and, if some were held out, whether they were `searched`.
new_rule <- function(type, recipe, ...) {
  `class<-`(list(type = type, recipe = recipe, ...), rule_classes[[type]] %||% stop_internal("a rule of unknown shape"))
}

# With `prune = TRUE`, the number of standard errors that a split of a tree costs.
default_split_cost <- 0.75

# Whether the stage's blips are linear in its coefficients.
is_linear_rule <- function(stage) {
  !inherits(stage$rule, c("pats_marginal", "pats_groups"))
}

has_leaves <- function(stage) {
  !is.null(stage$rule$leaves)
}

# Whether the fit's own patients chose the rule's terms, which leaves no valid interval.
chose_own_terms <- function(stage) {
  has_leaves(stage) && is.null(stage$rule$searched)
}

has_sandwich <- function(fit) {
  !any(vapply(fit$stages, function(stage) stage$rule$type == "kernel", logical(1)))
}

has_variance <- function(fit) {
  !is.null(fit$inference) || has_sandwich(fit)
}

has_intervals <- function(fit, j) {
  has_variance(fit) && !chose_own_terms(fit$stages[[j]])
}

# The positions of the coefficients that have no valid interval.
chosen_positions <- function(fit) {
  stage_positions(fit, which(vapply(fit$stages, chose_own_terms, logical(1))))
}

# The columns that a stage's rule reads.
rule_variables <- function(fit, j) {
  as.character(intersect(term_symbols(fit$stages[[j]]$rule$recipe$terms), names(fit$columns)))
}

# The patients that a stage's rule averages over.
rule_population <- function(fit, j) {
  fit$stages[[j]]$target %||% list(columns = stage_data(fit, j), size = length(stage_received(fit, j)))
}

leaf_labels <- function(rule, and) {
  label <- function(conditions) {
    several <- length(conditions) > 1 & grepl(" or ", conditions, fixed = TRUE)
    if (length(conditions) == 0) {
      "everyone"
    } else {
      paste(ifelse(several, paste0("(", conditions, ")"), conditions), collapse = and)
    }
  }
  vapply(rule$leaves$conditions, label, character(1))
}

leaf_stability <- function(fit, j) {
  if (!is.null(fit$inference$stability)) {
    as.vector(tapply(at_stage(fit$inference$stability[, j], fit$stages[[j]]), fit$stages[[j]]$rule$leaf, mean))
  }
}

## Building: build-leaves.R

# The fit, with any terms of the stage's rule that these `scores` choose.
settle_rule <- function(fit, j, scores) UseMethod("settle_rule", fit$stages[[j]]$rule)

## Inference: infer-rule-shapes.R

# The blips at some profiles as a function of the rule's parameters; see linear_form(). `at` has `n` `profiles`,
# their `frame` of variables, the `training` columns, and `where` they came from.
rule_form <- function(fit, j, at) UseMethod("rule_form", fit$stages[[j]]$rule)

# The coded treatments for these `blips`, which belong to `n` `profiles` or, if those are NULL, to the stage's patients.
recommend <- function(fit, j, blips, profiles, n) UseMethod("recommend", fit$stages[[j]]$rule)

# The profiles that effects are shown for by default.
rule_profiles <- function(fit, j) UseMethod("rule_profiles", fit$stages[[j]]$rule)

## Tables and plots: show-rule.R, draw-treatments.R and draw-tree.R

# What is compared, and then the lines of the rule.
rule_words <- function(fit, j, digits) UseMethod("rule_words", fit$stages[[j]]$rule)

# What summary() adds about the rule.
rule_notes <- function(fit, j) UseMethod("rule_notes", fit$stages[[j]]$rule)

# For a fit of one stage: a rule that treats the patients marked as `treated`, who are those above the fit's threshold.
# And words for the `members` of a group who share one blip. The methods are in show-budget.R.
treated_words <- function(fit, treated, digits) UseMethod("treated_words", fit$stages[[1]]$rule)
group_words <- function(fit, members) UseMethod("group_words", fit$stages[[1]]$rule)

rule_figure <- function(fit, j, along, level) UseMethod("rule_figure", fit$stages[[j]]$rule)

# The node in which each of `n` rows ends. `goes_right(split, rows)` asks a node's question.
descend <- function(nodes, n, goes_right) {
  node <- rep(1, n)
  for (k in which(lengths(nodes) > 0)) {
    rows <- which(node == k)
    node[rows] <- 2 * k + goes_right(nodes[[k]], rows)
  }
  node
}

answers_no <- function(split, x) {
  if (is.null(split$levels)) x >= split$cut else ifelse(is.na(x), NA, !x %in% split$levels)
}

leaf_of <- function(rule, frame, n) {
  match(
    descend(rule$nodes, n, function(split, rows) answers_no(split, frame[[split$variable]][rows])), rule$leaves$node
  )
}
