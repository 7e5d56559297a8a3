# How each shape of rule gives its blips and recommendations. The generics are in object-rule.R.

#' @export
rule_form.pats_rule <- function(fit, j, at) {
  columns <- design_columns(fit$stages[[j]]$rule$recipe, at$frame, at$n, at$where)
  columns_form(columns, blip_designs(fit, j))
}

#' @export
rule_form.pats_marginal <- function(fit, j, at) {
  stage <- fit$stages[[j]]
  others <- setdiff(intersect(term_symbols(stage$blip_recipe$terms), names(at$training)), stage$rule$held)
  columns <- anchored_columns(stage$blip_recipe, at$training, at$profiles, others, stage$rule$anchors, at$n, at$where)
  columns_form(columns, blip_designs(fit, j, "blip"))
}

#' @export
rule_form.pats_groups <- function(fit, j, at) {
  stage <- fit$stages[[j]]
  rule <- stage$rule
  coordinates <- group_coordinates(rule$recipe, at$frame, at$profiles)
  parts <- length(part_labels(fit, j))
  # For each part, the parameters are the groups' weighted sums of the blip, and then their total weights.
  ratios <- function(x, pool) {
    half <- function(k) pool(as.matrix(x)[(k - 1) * NROW(x) / (2 * parts) + seq_len(rule$count), , drop = FALSE])
    lapply(seq_len(parts), function(k) half(2 * k - 1) / half(2 * k))
  }
  if (rule$type == "kernel") {
    weights <- kernel_weights(rule, coordinates, at$n, at$where)
    return(list(at = function(x) ratios(x, function(part) weights %*% part)))
  }
  group <- matching_groups(rule, coordinates, at$n, at$where)
  list(
    at = function(x) ratios(x, function(part) part[group, , drop = FALSE]),
    variance = function(v, contrast) {
      vapply(seq_len(at$n), function(i) drop(contrast[i, ] %*% v[[group[i]]] %*% contrast[i, ]), numeric(1))
    }
  )
}

#' @export
rule_form.pats_leaves <- function(fit, j, at) {
  rule <- fit$stages[[j]]$rule
  indicators <- outer(leaf_of(rule, at$frame, at$n), seq_along(rule$leaves$node), `==`) + 0
  linear_form(rep(list(indicators), length(part_labels(fit, j))))
}

# The linear_form() of parts whose `designs` each use some or all of the `columns`.
columns_form <- function(columns, designs) {
  used <- function(design) if (length(design) == length(columns)) TRUE else match(names(design), names(designs[[1]]))
  linear_form(lapply(designs, function(design) as_matrix(columns[used(design)])))
}

# The form of a rule whose parts are linear in these design matrices. A form is two functions. `at(x)` gives each part's
# blips for the parameters `x`, which have one set in each column. `variance(v, contrast)` gives the variance of a
# contrast of the parts, if the parameters have the covariance `v`.
linear_form <- function(designs) {
  part <- rep(seq_along(designs), vapply(designs, ncol, integer(1)))
  list(
    at = function(x) lapply(seq_along(designs), function(k) designs[[k]] %*% as.matrix(x)[part == k, , drop = FALSE]),
    variance = function(v, contrast) {
      design <- do.call(cbind, designs) * contrast[, part, drop = FALSE]
      rowSums((design %*% v) * design)
    }
  )
}

#' @export
recommend.pats_rule <- function(fit, j, blips, profiles, n) {
  best_code(fit, j, blips)
}

#' @export
recommend.pats_leaves <- function(fit, j, blips, profiles, n) {
  rule <- fit$stages[[j]]$rule
  leaf <- if (is.null(profiles)) rule$leaf else leaf_at(fit, j, profiles, n)
  replace(rule$leaves$treatment[leaf], is.na(as.matrix(blips)[, 1]), NA)
}

leaf_at <- function(fit, j, profiles, n) {
  rule <- fit$stages[[j]]$rule
  leaf_of(rule, recipe_frame(rule$recipe, stage_data(fit, j), profiles, n, at(j, "newdata")), n)
}

#' @export
rule_profiles.pats_rule <- function(fit, j) {
  tailoring_profiles(fit, j, function(x, name) quartiles(x))
}

# Each leaf is represented by the profile of its first patient.
#' @export
rule_profiles.pats_leaves <- function(fit, j) {
  rule <- fit$stages[[j]]$rule
  first <- match(seq_along(rule$leaves$node), rule$leaf)
  shown <- list(leaf = leaf_labels(rule, " and "))
  shown$stability <- leaf_stability(fit, j)
  list(
    columns = lapply(read_profiles(fit, j, NULL), take_rows, first), size = length(first), shown = shown,
    patients = tabulate(rule$leaf[!(rule$searched %||% FALSE)], length(first))
  )
}
