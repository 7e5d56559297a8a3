# The coded treatments that a stage's rule gives its own patients, or `n` other `profiles`.
rule_codes <- function(fit, j, profiles = NULL, n = NULL, blips = NULL) {
  stage <- fit$stages[[j]]
  blips <- blips %||% if (is.null(profiles)) at_stage(stage$blip, stage) else blips_at(fit, j, profiles, n)
  recommend(fit, j, blips, profiles, n)
}

# The blips, for all the fit's patients, of the rule of a stage. It is learnt
# from `scores`, a column for each treatment but the reference, by patients of these `weights`.
learn_blips <- function(fit, j, scores, weights) {
  if (has_tree(fit)[j]) {
    return(learn_tree_blips(fit, j, scores, weights))
  }
  design <- as_matrix(rule_columns(fit, j))
  unname(design %*% qr.coef(tailor_qr(fit, j, design, weights), scores * sqrt(weights)))
}

# The decomposition of a stage's weighted tailoring `design`, which must have full rank.
tailor_qr <- function(fit, j, design, weights) {
  decomposition <- qr(design * sqrt(weights))
  if (decomposition$rank < ncol(design)) {
    columns <- decomposition$pivot[-seq_len(decomposition$rank)]
    stop_inestimable(list(kind = "collinear", stage = j, model = "tailor", columns = columns), fit)
  }
  decomposition
}
