# The rule for a dose, in words and in the user's units.

#' @export
treatment_words.pats_dose <- function(fit, j, digits, ...) {
  stage <- fit$stages[[j]]
  net <- net_blips(fit, j, at_stage(stage$blip, stage))
  best <- decode_treatment(stage, best_treatment(stage, net))
  rule <- vertex_in_words(fit, j, net, digits)
  profiles <- few_profiles(fit, j)
  if ((is.null(rule) || !is.null(stage[["scale"]])) && !is.null(profiles)) {
    described <- describe_profiles(profiles$columns, length(profiles$rows))
    rule <- paste0("dose = ", paste(signif(best[profiles$rows], digits), "for", described, collapse = "; "))
  }
  rule <- rule %||% paste0("the best dose given ", listing(rule_variables(fit, j)), see_predict)
  c(
    paste0("the dose ", stage$name),
    paste0(rule, ", within ", show_range(stage$range), " (mean ", signif(mean(best), digits), ")")
  )
}

# The best dose, which is the parabola's vertex, as a sum of the rule's terms or else as a ratio of two sums. NULL if
# some patient's net blip is not concave, or if the terms cannot be written out.
vertex_in_words <- function(fit, j, net, digits) {
  stage <- fit$stages[[j]]
  labels <- if (stage$rule$type == "linear") column_labels(fit, j)
  if (length(labels) == 0 || anyNA(labels) || any(net[, 2] >= 0)) {
    return(NULL)
  }
  designs <- blip_designs(fit, j)
  vertex <- -0.5 * net[, 1] / net[, 2]
  design <- at_stage(as_matrix(designs[[1]]), stage)
  linear <- stats::lm.fit(design, vertex)
  # Digits are added until the printed formula reproduces the doses, as a variable such as a calendar year requires.
  tolerance <- if (is.null(stage[["scale"]])) 0.01 else 0.001
  close <- function(value) max(abs(value - vertex) / pmax(abs(vertex), diff(coded_range(stage)))) < tolerance
  rule <- function(...) paste0("dose = ", scale_of(stage)$words[1], ..., scale_of(stage)$words[2])
  if (max(abs(linear$residuals)) < 1e-8 * max(abs(vertex))) {
    digits <- Find(function(digits) close(design %*% signif(linear$coefficients, digits)), digits:15, nomatch = 15)
    return(rule(sum_in_words(linear$coefficients, labels, digits)))
  }
  part <- part_of(designs)
  terms <- stage$coefficients * c(1, -2)[part]
  ratio <- function(digits) at_stage(linear_blips(designs, signif(terms, digits)), stage)
  digits <- Find(function(digits) close(ratio(digits)[, 1] / ratio(digits)[, 2]), digits:15, nomatch = 15)
  sums <- sums_in_words(terms, designs, labels, digits)
  rule("(", sums[1], ") / (", sums[2], ")")
}

#' @export
doubt_words.pats_dose <- function(fit, j) {
  "the curve does not clearly have a best dose"
}
