# A fit whose models were learnt on other folds.

learnt_engine <- function() {
  list(
    refits = FALSE,
    fitted = function(fit, j) at_stage(fit$stages[[j]]$fitted, fit$stages[[j]]),
    formula = function(stage, side) bquote(.(str2lang(stage$label)) * (.(side("covariates")))),
    scored = function(fit) !is.null(fit$stages[[1]][["scores"]]),
    scores = function(fit, j) score_differences(fit$stages[[j]]$scores),
    rules = function(fit) c("partial rule" = "estimated"),
    as_fits = list, folds = learnt_folds, value = learnt_value, means = learnt_means
  )
}

# Unless others are asked for, the folds on which the scores were learnt.
learnt_folds <- function(fit, folds, seed, stratify = NULL) {
  own <- fit$learnt$splits[[1]]
  if (is.null(folds %||% seed %||% stratify)) as.double(own) else draw_folds(fit, folds %||% max(own), seed, stratify)
}

# The reference's score is regressed on `tailor` as the differences are.
learnt_means <- function(fit, j, type) {
  stage <- fit$stages[[j]]
  fit$input$stages[[j]]$labels <- c(fit$input$stages[[j]]$labels, "reference")
  solved <- regress_scores(fit, j, pad(cbind(score_differences(stage$scores), stage$scores[, 1]), stage$eligible))
  spread <- if (!is.null(type)) {
    if (interval_type(fit, type) == "jackknife") {
      check_refittable(fit, "The jackknife")
    }
    variance <- learnt_variance(fit, list(solved), fit$learnt$adjust)
    list(type = "wald", df = min(variance$df, interval_df(fit, type)), variance = variance$covariance)
  }
  list(fit = with_linear_parts(fit, j, solved$coefficients), spread = spread)
}
