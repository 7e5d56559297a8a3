# A fit whose models were learnt on other folds.

learnt_engine <- function() {
  list(
    refits = FALSE,
    fitted = function(fit, j) at_stage(fit$stages[[j]]$fitted, fit$stages[[j]]),
    formula = function(stage, side) bquote(.(str2lang(stage$label)) * (.(side("covariates"))))
  )
}
