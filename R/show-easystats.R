# The methods that the package parameters needs. modelsummary reads a model through them.

# nolint start: object_name_linter.

#' @exportS3Method parameters::model_parameters
model_parameters.pats <- function(model, ci = 0.95, exponentiate = FALSE, p_adjust = NULL, keep = NULL, drop = NULL,
                                  vcov = NULL, digits = 2, verbose = TRUE, ...) {
  # modelsummary names the Wald method whenever it passes `vcov`, which is what `vcov` gives here.
  wald <- if (!is.null(vcov) && identical(list(...)[["ci_method"]], "wald")) "ci_method"
  harmless <- c("effects", "component", "pretty_names", "ci_random", wald)
  warn_unused(..., method = "model_parameters", harmless = harmless)
  fit <- check_fit(model)
  tidied <- tidy(fit, TRUE, check_level(ci %||% 0.95, "ci"), exponentiate = exponentiate, vcov = vcov)
  df <- interval_df(fit)
  table <- data.frame(
    Parameter = tidied$term, Coefficient = tidied$estimate,
    SE = tidied$std.error * if (exponentiate) tidied$estimate else 1, CI = ci %||% 0.95, CI_low = tidied$conf.low,
    CI_high = tidied$conf.high, t = tidied$statistic, df_error = df, p = tidied$p.value
  )
  names(table)[names(table) == "t"] <- if (is.finite(df)) "t" else "z"
  matches <- function(patterns) grepl(paste(patterns, collapse = "|"), table$Parameter, perl = TRUE)
  table <- table[matches(keep) & (is.null(drop) | !matches(drop)), !(is.null(ci) & startsWith(names(table), "CI"))]
  if (!is.null(p_adjust)) {
    table$p <- stats::p.adjust(table$p, check_choice(p_adjust, "p_adjust", stats::p.adjust.methods))
  }
  structure(
    table,
    class = c("parameters_model", "see_parameters_model", "data.frame"), row.names = seq_len(nrow(table)),
    pretty_names = rlang::set_names(table$Parameter), ci = ci, exponentiate = exponentiate, p_adjust = p_adjust,
    coefficient_name = if (exponentiate) "Ratio" else "Coefficient", model_class = "pats", n_obs = nobs(fit),
    digits = digits, ci_digits = digits, p_digits = 3, verbose = verbose
  )
}

#' @exportS3Method parameters::ci
ci.pats <- function(x, ci = 0.95, ...) {
  as.data.frame(as.list(model_parameters.pats(x, ci, ...))[c("Parameter", "CI", "CI_low", "CI_high")])
}

#' @exportS3Method parameters::p_value
p_value.pats <- function(model, ...) {
  as.data.frame(as.list(model_parameters.pats(model, ...))[c("Parameter", "p")])
}

# nolint end
