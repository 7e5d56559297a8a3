# A rule whose blips are a sum of its terms.

line_shape <- function() {
  list(
    linear = TRUE,
    form = function(stage, input, at) {
      columns_form(design_columns(stage$rule$recipe, at$frame, at$n, at$where), part_designs(input))
    },
    codes = function(fit, j, blips, profiles, n) best_code(fit, j, blips),
    chosen = function(stage) FALSE,
    profiles = function(fit, j) tailoring_profiles(fit, j, function(x, name) quartiles(x)),
    words = function(fit, j, digits) kind_of(fit$stages[[j]])$words(fit, j, digits),
    notes = function(fit, j) NULL,
    figure = function(fit, j, along, level) kind_of(fit$stages[[j]])$blip_figure(fit, j, along, level),
    settle = function(fit, j, scores) fit
  )
}

# The form of parts that have these `designs`, each of them some of the `columns`.
columns_form <- function(columns, designs) {
  own <- function(design) if (length(design) == length(columns)) TRUE else match(names(design), names(designs[[1]]))
  linear_form(lapply(designs, function(design) as_matrix(columns[own(design)])))
}

# `at` maps a rule's parameters, a set to each column, to each part's blips. `variance` maps
# their variance to that of a contrast of the parts. Here the parts are linear in these matrices.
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
