# The shape of a rule. Each has a file, and a list of these:
#
# linear                              whether its blips are linear in the stage's coefficients
# form(stage, input, at)              the blips at some profiles, as a function of its parameters
# codes(fit, j, blips, profiles, n)   the coded treatments there
# chosen(stage)                       whether the fit's own patients chose its terms, which leaves no valid interval
# profiles(fit, j)                    the profiles that its effects are shown for
# words(fit, j, digits)               what is compared, and then the lines of the rule
# notes(fit, j)                       what a summary adds
# figure(fit, j, along, level)        its picture
# settle(fit, j, scores)              the fit, with any terms that the stage's `scores` choose
#
# `at` has `n` `profiles`, their `frame` of variables, the `training` columns, and `where` they came from.
shape_of <- function(stage) {
  type <- stage$rule$type
  if (is.null(shapes[[type]])) {
    shapes[[type]] <- switch(
      type, linear = line_shape(), marginal = marginal_shape(), tree = tree_shape(), groups_shape()
    )
  }
  shapes[[type]]
}

shapes <- new.env()

# The coded treatments that a stage's rule gives its own patients, or `n` other `profiles`.
rule_codes <- function(fit, j, profiles = NULL, n = NULL, blips = NULL) {
  stage <- fit$stages[[j]]
  blips <- blips %||% if (is.null(profiles)) at_stage(stage$blip, stage) else blips_at(fit, j, profiles, n)
  shape_of(stage)$codes(fit, j, blips, profiles, n)
}

has_intervals <- function(fit, j) {
  has_variance(fit) && !shape_of(fit$stages[[j]])$chosen(fit$stages[[j]])
}

# The positions of the coefficients that have no valid interval.
chosen_positions <- function(fit) {
  stage_positions(fit, which(vapply(fit$stages, function(stage) shape_of(stage)$chosen(stage), logical(1))))
}

# The blips, for all the fit's patients, of the rule that the stage's `input` describes. It is learnt
# from `scores`, a column for each treatment but the reference, by patients of these `weights`.
learn_blips <- function(fit, j, input, scores, weights) {
  if (has_tree(list(input))) {
    return(learn_tree_blips(fit, j, input$tree, scores, weights))
  }
  design <- as_matrix(input$tailor)
  unname(design %*% qr.coef(tailor_qr(fit, j, design, weights), scores * sqrt(weights)))
}

# The decomposition of a stage's weighted tailoring `design`, which must have full rank.
tailor_qr <- function(fit, j, design, weights) {
  decomposition <- qr(design * sqrt(weights))
  if (decomposition$rank < ncol(design)) {
    columns <- decomposition$pivot[-seq_len(decomposition$rank)]
    stop_inestimable(list(kind = "collinear", stage = j, model = "tailor", columns = columns), fit$input)
  }
  decomposition
}
