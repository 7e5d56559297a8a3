# The predictors that a stage's learners get.

# A data frame of the columns of some `models`, for the patients who have a decision at stage `j`. Its names are
# syntactic, and cannot clash with `y` or `weights`.
#
# A learner that finds curves for itself gets the variable of a spline or a polynomial in place of its basis. A basis's
# columns stay too in an interaction, or if it has several variables, or if its variable has so few values that an arm's
# patients might not get a smooth of it. The attribute "linear" names them, since they need no curves of their own.
learner_predictors <- function(fit, j, models, learner) {
  stage <- fit$stages[[j]]
  columns <- lapply(do.call(c, lapply(models, model_columns, fit = fit, j = j)), at_stage, stage)
  linear <- character()
  if (isTRUE(learner$finds_curves) && length(columns) > 0) {
    for (basis in do.call(c, lapply(models, model_bases, fit = fit, j = j))) {
      linear <- c(linear, grep(basis$label, names(columns), fixed = TRUE, value = TRUE))
      replaced <- length(basis$variables) == 1 && length(unique(basis$variables[[1]])) > 20
      columns <- c(columns[!(replaced & names(columns) %in% basis$columns)], basis$variables)
    }
  }
  columns <- columns[!duplicated(names(columns)) & names(columns) != "(Intercept)"]
  safe <- make.names(c("y", "weights", names(columns)), unique = TRUE)[-(1:2)]
  predictors <- as_frame(stats::setNames(columns, safe), length(stage_received(fit, j)))
  structure(predictors, linear = if (any(names(columns) %in% linear)) safe[names(columns) %in% linear])
}

# The classes of the bases from splines, stats::poly(), splines2 and rms.
basis_classes <- c("basis", "poly", "splines2", "rms")

# For each basis in a model's formula: its `label`, the names of its own `columns` in the design, and the `variables`
# that it expands, such as `log(age)` for `ns(log(age), 3)`.
model_bases <- function(fit, j, model) {
  terms <- fit$stages[[j]]$terms[[model]]
  bases <- lapply(Filter(is.call, term_variables(terms)), function(call) {
    data <- stage_data(fit, j)
    # Building the design has already given any warnings.
    evaluate <- function(expression) suppressWarnings(eval(expression, data, environment(terms)))
    value <- evaluate(call)
    if (!is.matrix(value) || !inherits(value, basis_classes)) {
      return(NULL)
    }
    arguments <- Filter(function(argument) any(symbols_in(argument) %in% names(data)), as.list(call)[-1])
    variables <- stats::setNames(lapply(arguments, evaluate), vapply(arguments, variable_name, character(1)))
    variables <- Filter(function(x) is.numeric(unclass(x)) && length(x) == nrow(value), variables)
    label <- unquote_previous(variable_name(call))
    columns <- paste0(label, if (ncol(value) > 1) colnames(value) %||% seq_len(ncol(value)))
    if (length(variables) > 0) list(label = label, columns = columns, variables = lapply(variables, as.double))
  })
  Filter(Negate(is.null), bases)
}
