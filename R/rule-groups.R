# Rules that follow an average, which the coefficients only summarise.

groups_shape <- function() {
  utils::modifyList(line_shape(), list(linear = FALSE, form = groups_form))
}

marginal_shape <- function() {
  utils::modifyList(line_shape(), list(linear = FALSE, form = marginal_form))
}

marginal_form <- function(stage, input, at) {
  others <- setdiff(intersect(term_symbols(stage$blip_recipe$terms), names(at$training)), stage$rule$held)
  columns <- anchored_columns(stage$blip_recipe, at$training, at$profiles, others, stage$rule$anchors, at$n, at$where)
  columns_form(columns, part_designs(input, "blip"))
}

groups_form <- function(stage, input, at) {
  rule <- stage$rule
  coordinates <- group_coordinates(rule$recipe, at$frame, at$profiles)
  parts <- length(input$labels)
  # A part's parameters are each group's sum, then each group's weight.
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
