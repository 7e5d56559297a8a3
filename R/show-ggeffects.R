# The methods that ggeffects needs. It reads a model through the package insight.

# ggeffects has had the generic get_predictions() since version 2. Naming it in NAMESPACE would stop an earlier version
# from loading cleanly, so its method is registered here.
.onLoad <- function(libname, pkgname) {
  register <- function(...) {
    if (has_get_predictions()) {
      registerS3method("get_predictions", "pats", get_predictions.pats, asNamespace("ggeffects"))
    }
  }
  setHook(packageEvent("ggeffects", "onLoad"), register)
  register()
}

has_get_predictions <- function() {
  isNamespaceLoaded("ggeffects") && exists("get_predictions", asNamespace("ggeffects"), inherits = FALSE)
}

# nolint start: object_name_linter.

get_predictions.pats <- function(model, data_grid, terms, ci_level = 0.95, vcov = NULL, interval = "confidence",
                                 stage = 1, ...) {
  fit <- check_fit(model)
  j <- check_stage(fit, stage)
  own <- ggeffects_data(fit, j)
  check_ggeffects_arguments(list(terms = terms, vcov = vcov, interval = interval), names(own), j)
  grid <- without_other_stages(data_grid, own, insight::get_data(fit))
  effects <- grid_effects(fit, j, grid, ci_level, "ci_level")
  grid[c("predicted", "conf.low", "conf.high")] <- effects[c("estimate", "conf.low", "conf.high")]
  structure(grid, std.error = effects$std.error)
}

#' @exportS3Method insight::get_predicted
get_predicted.pats <- function(x, data = NULL, ci = NULL, stage = 1, ...) {
  fit <- check_fit(x)
  j <- check_stage(fit, stage)
  level <- ci %||% ggeffects_arguments()$ci_level %||% 0.95
  effects <- grid_effects(fit, j, data %||% ggeffects_data(fit, j), level, "ci")
  limits <- stats::setNames(effects[-1], c("SE", "CI_low", "CI_high"))
  structure(effects$estimate, class = c("get_predicted", "numeric"), ci_data = limits)
}

# ggeffects 2 does not say here which stage it wants, so without one the data are those of every stage, end to end.
#' @exportS3Method insight::get_data
get_data.pats <- function(x, ..., stage = NULL) {
  fit <- check_fit(x)
  arguments <- ggeffects_arguments()
  stages <- check_stages(fit, stage %||% if (!is.null(arguments)) arguments$stage %||% 1)
  tables <- lapply(stages, ggeffects_data, fit = fit)
  if (length(stages) == 1) {
    check_ggeffects_arguments(arguments, names(tables[[1]]), stages)
    return(tables[[1]])
  }
  sizes <- vapply(tables, nrow, integer(1))
  # ggeffects would hold text at its commonest value, which is NA here, and it refuses a logical variable.
  columns <- lapply(stack_tables(tables, sizes), function(x) if (is.character(x) || is.logical(x)) factor(x) else x)
  as_frame(columns, sum(sizes))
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

# nolint end

# ggemmeans() drops any argument whose text includes "NULL", as that of a fit's empty components would.
#' @export
as.character.pats <- function(x, ...) {
  "<pats fit>"
}

# ggemmeans() asks for this to make a prediction interval, and ignores an error.
#' @importFrom stats sigma
#' @export
sigma.pats <- function(object, ...) {
  warn_pats(
    "no_sigma", "A treatment effect has no residual standard deviation, and so no prediction interval.",
    "In `ggemmeans()`, leave out `interval`; the limits given with it are those of a 95% confidence interval."
  )
  numeric()
}

# The variables that a stage's effects depend on. With three or more arms, one is the arm, and the reference is NA.
ggeffects_data <- function(fit, j) {
  model <- grid_model(fit, j)
  arms <- as.character(fit$stages[[j]]$levels[-1])
  if (length(arms) > 1) {
    codes <- if (is.null(fit$stages[[j]]$target)) stage_received(fit, j) else rep_len(seq_along(arms), nrow(model$data))
    model$data[[model$treatment]] <- factor(codes, seq_along(arms), arms)
  }
  model$data
}

# The grid, less its rows at a level that only other stages have, such as a leaf of another tree. If no row would be
# left it stays whole, so that the level is refused by name.
without_other_stages <- function(grid, own, all) {
  foreign <- lapply(intersect(names(own), names(Filter(is.factor, all))), function(name) {
    grid[[name]] %in% setdiff(as.character(all[[name]]), as.character(own[[name]]))
  })
  kept <- !Reduce(`|`, foreign, logical(nrow(grid)))
  if (any(kept)) grid[kept, , drop = FALSE] else grid
}

# The effects at a grid's rows. A `level` of NA asks for no interval; an error calls it `argument`.
grid_effects <- function(fit, j, grid, level, argument) {
  level <- if (!is.null(level) && !rlang::is_na(level) && has_variance(fit)) check_level(level, argument)
  name <- grid_model(fit, j)$treatment
  treatment <- if (!has_arms(fit$stages[[j]])) {
    grid_doses(fit, j, grid, name)
  } else if (has_two_arms(fit$stages[[j]])) {
    1
  } else {
    grid_codes(grid, name, fit$stages[[j]]$levels, j) - 1
  }
  effect_at(fit, j, grid_profiles(fit, j, grid), nrow(grid), treatment, level = level)
}

# The arguments of a running call to ggeffects 1, found on the call stack, under the names that version 2 gives them;
# otherwise NULL. Version 1 passes insight neither the level nor, for the data, the stage, and would label a 95%
# interval with whatever level it was given.
ggeffects_arguments <- function() {
  if (has_get_predictions()) {
    return(NULL)
  }
  renamed <- c(
    terms = "terms", interval = "interval", ci.lvl = "ci_level", ci_level = "ci_level", vcov.fun = "vcov",
    vcov_fun = "vcov"
  )
  for (k in rev(seq_len(sys.nframe()))) {
    owner <- sys.function(k)
    names <- names(formals(owner))
    if (identical(environmentName(environment(owner)), "ggeffects") && all(c("model", "terms", "...") %in% names)) {
      frame <- sys.frame(k)
      given <- c(mget(intersect(names(renamed), names), frame), eval(quote(list(...)), frame))
      given <- Filter(function(x) !is.symbol(x) && !is.null(x), given)
      return(rlang::set_names(given, function(name) ifelse(name %in% names(renamed), renamed[name], name)))
    }
  }
}

check_ggeffects_arguments <- function(arguments, variables, j) {
  if (!is.null(arguments[["vcov"]]) || identical(arguments$interval, "prediction")) {
    stop_pats(
      "argument", "An effect has only the fit's own interval.",
      "Leave out `interval` and `vcov` (in ggeffects 1, `vcov.fun`), and refit with the `variance` you want."
    )
  }
  absent <- if (is.character(arguments$terms)) setdiff(trimws(sub("[[].*", "", arguments$terms)), variables)
  if (length(absent) > 0) {
    stop_pats(
      "unknown_column", locate(at(j, "terms"), "the effects do not depend on ", show_names(absent, last = "or"), "."),
      c(if (length(variables) > 0) paste0("They depend on ", show_names(variables), "."), "Check `stage` and `tailor`.")
    )
  }
}
