# The methods that the packages parameters and ggeffects need. ggeffects reads a model through the package insight.

# nolint start: object_name_linter.

#' @exportS3Method parameters::model_parameters
model_parameters.pats <- function(model, ci = 0.95, exponentiate = FALSE, p_adjust = NULL, keep = NULL, drop = NULL,
                                  vcov = NULL, digits = 2, verbose = TRUE, ...) {
  warn_unused(..., method = "model_parameters", harmless = c("effects", "component", "pretty_names"))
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

# The formula's response is a placeholder, since ggeffects would back-transform the effects of an outcome written with
# log() or sqrt().
#' @exportS3Method insight::find_formula
find_formula.pats <- function(x, ...) {
  names <- lapply(make.unique(c(names(insight::get_data(x, ...)), "effect")), as.symbol)
  side <- Reduce(function(a, b) call("+", a, b), utils::head(names, -1)) %||% 1
  formula <- stats::as.formula(call("~", names[[length(names)]], side), baseenv())
  structure(list(conditional = formula), class = c("insight_formula", "list"))
}

#' @exportS3Method insight::get_data
get_data.pats <- function(x, ..., stage = NULL) {
  fit <- check_fit(x)
  arguments <- ggeffects_arguments()
  j <- check_stage(fit, stage %||% arguments$stage %||% 1)
  model <- grid_model(fit, j)
  arms <- as.character(fit$stages[[j]]$levels[-1])
  if (length(arms) > 1) {
    codes <- if (is.null(fit$stages[[j]]$target)) stage_received(fit, j) else rep_len(seq_along(arms), nrow(model$data))
    model$data[[model$treatment]] <- factor(codes, seq_along(arms), arms)
  }
  check_ggeffects_arguments(arguments, names(model$data), j)
  model$data
}

# An effect is on the linear scale, whatever the outcome.
#' @exportS3Method insight::model_info
model_info.pats <- function(x, ...) {
  info <- insight::model_info(stats::lm(y ~ 1, data.frame(y = c(0.5, 1, 2))))
  replace(info, "n_obs", nobs(x))
}

#' @exportS3Method insight::link_inverse
link_inverse.pats <- function(x, ...) {
  identity
}

#' @exportS3Method insight::get_predicted
get_predicted.pats <- function(x, data = NULL, ci = NULL, stage = 1, ...) {
  fit <- check_fit(x)
  j <- check_stage(fit, stage)
  level <- ci %||% ggeffects_arguments()$ci.lvl %||% 0.95
  level <- if (!identical(level, NA) && has_variance(fit)) check_level(level, "ci")
  data <- data %||% insight::get_data(fit, stage = j)
  name <- grid_model(fit, j)$treatment
  treatment <- if (!has_arms(fit$stages[[j]])) {
    grid_doses(fit, j, data, name)
  } else if (has_two_arms(fit$stages[[j]])) {
    1
  } else {
    grid_codes(data, name, fit$stages[[j]]$levels, j) - 1
  }
  effects <- effect_at(fit, j, grid_profiles(fit, j, data), nrow(data), treatment, level = level)
  limits <- stats::setNames(effects[-1], c("SE", "CI_low", "CI_high"))
  structure(effects$estimate, class = c("get_predicted", "numeric"), ci_data = limits)
}

# nolint end

# The arguments of the ggeffects call that is running, found on the call stack; NULL if there is none. ggeffects passes
# insight neither the level nor, for the data, the stage, and would label a 95% interval with whatever level it was
# given.
ggeffects_arguments <- function() {
  for (k in rev(seq_len(sys.nframe()))) {
    owner <- sys.function(k)
    names <- names(formals(owner))
    if (identical(environmentName(environment(owner)), "ggeffects") && all(c("model", "terms", "...") %in% names)) {
      frame <- sys.frame(k)
      named <- mget(intersect(c("terms", "ci.lvl", "vcov.fun", "interval"), names), frame)
      return(c(Filter(Negate(is.symbol), named), eval(quote(list(...)), frame)))
    }
  }
}

check_ggeffects_arguments <- function(arguments, variables, j) {
  if (!is.null(arguments$vcov.fun) || identical(arguments$interval, "prediction")) {
    stop_pats("argument", "An effect has only the fit's own interval.", "Leave out `vcov.fun` and `interval`.")
  }
  absent <- if (is.character(arguments$terms)) setdiff(trimws(sub("[[].*", "", arguments$terms)), variables)
  if (length(absent) > 0) {
    stop_pats(
      "unknown_column", locate(at(j, "terms"), "the effects do not depend on ", show_names(absent, last = "or"), "."),
      c(if (length(variables) > 0) paste0("They depend on ", show_names(variables), "."), "Check `stage` and `tailor`.")
    )
  }
}
