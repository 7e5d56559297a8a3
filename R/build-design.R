# Turns a formula into a design: a named list of numeric columns. Plain columns
# are shared with the data, not copied. A recipe makes the same design again.

# The design's `columns`, the `frame` of encoded variables behind them, and the `recipe`. `data` is a list of columns,
# and `rows` are their row numbers in the user's data. `codings` is from treatment_codings(), and `ones` is an intercept
# column that several designs can share. `checked` has, by name, variables that other designs found to be finite.
new_design <- function(terms, data, rows, where, codings, ones = rep(1, length(rows)), checked = NULL) {
  variables <- term_variables(terms)
  recipe <- list(terms = terms, variables = variables, levels = list(), contrasts = list(), indicators = list())
  frame <- vector("list", length(variables))
  for (i in seq_along(variables)) {
    name <- variable_name(variables[[i]])
    value <- evaluate_variable(variables[[i]], data, environment(terms), length(rows), where, rows)
    if (is.call(variables[[i]])) {
      # makepredictcall() stores the parameters of a basis such as poly(). The basis is then evaluated again from them,
      # because poly()'s own QR decomposition does not give exactly equal rows for equal inputs.
      recipe$variables[[i]] <- stats::makepredictcall(value, variables[[i]])
      if (!identical(recipe$variables[[i]], variables[[i]])) {
        value <- evaluate_variable(recipe$variables[[i]], data, environment(terms), length(rows), where)
      }
    }
    if (!rlang::is_reference(value, checked[[name]])) {
      check_finite(value, name, where, rows)
    }
    names(frame)[i] <- name
    if (any(name == names(codings))) {
      recipe$indicators[[name]] <- codings[[name]]
    } else if (!is.double(value)) {
      recipe <- add_levels(recipe, value, name, where)
    } else if (is.null(attributes(value))) {
      frame[[i]] <- value
      next
    }
    frame[[i]] <- encode_variable(value, name, recipe, where)
  }
  list(columns = design_columns(recipe, frame, length(rows), where, ones), frame = frame, recipe = recipe)
}

add_levels <- function(recipe, value, name, where) {
  if (is.logical(value) && !is.matrix(value)) {
    recipe$levels[[name]] <- c("FALSE", "TRUE")
  } else if (is.character(value) || is.factor(value)) {
    check_not_identifier(value, name, where)
    levels <- levels(factor(value, exclude = NULL))
    recipe$levels[[name]] <- levels
    recipe$contrasts[[name]] <- if (identical(levels, levels(value))) attr(value, "contrasts")
  }
  recipe
}

# Gives a factor its fitted levels, and an earlier treatment its 0/1 coding.
encode_variable <- function(value, name, recipe, where) {
  fitted_levels <- recipe$indicators[[name]] %||% recipe$levels[[name]]
  if (is.null(fitted_levels)) {
    if (is.character(value) || is.factor(value)) {
      stop_type(name, "numeric", "text", where, "Convert it to numbers.")
    }
    return(if (is.matrix(value)) unclass(value) + 0 else as.double(value))
  }
  if (name %in% names(recipe$indicators) && is_own_code(value, fitted_levels)) {
    return(value)
  }
  index <- level_index(value, fitted_levels)
  unseen <- is.na(index) & !is.na(value)
  if (any(unseen)) {
    stop_unseen_level(name, unique(value[unseen]), fitted_levels, where)
  }
  if (name %in% names(recipe$indicators)) {
    index - 1
  } else if (length(fitted_levels) == 1) {
    # A factor of one level has no contrasts. As a constant column it is later dropped or refused under its own name.
    as.double(index)
  } else {
    structure(index, levels = fitted_levels, class = "factor")
  }
}

# Whether a treatment's values are already its 0/1 coding, so that they need no copy.
is_own_code <- function(value, levels) {
  is.double(value) && is.null(attributes(value)) && is.numeric(levels) && identical(as.double(levels), c(0, 1)) &&
    isTRUE(all(value * value == value))
}

# Each value's position among the `fitted_levels`. If the fitted variable was logical, 0 and 1 are accepted too.
level_index <- function(value, fitted_levels) {
  if (is.numeric(value) && identical(as.character(fitted_levels), c("FALSE", "TRUE")) && all(value %in% c(0, 1, NA))) {
    value <- as.logical(value)
  }
  if (is.factor(value)) match(levels(value), fitted_levels)[value] else match(value, fitted_levels)
}

design_columns <- function(recipe, frame, n, where, ones = rep(1, n)) {
  terms <- recipe$terms
  labels <- attr(terms, "term.labels")
  plain <- all(attr(terms, "order") == 1) && length(labels) == length(frame) && length(labels) < max_columns &&
    is.null(unlist(lapply(frame, attributes)))
  if (plain) {
    return(
      c(if (attr(terms, "intercept") == 1) list("(Intercept)" = ones), stats::setNames(frame, unquote_previous(labels)))
    )
  }
  check_design_size(terms, frame, n, where)
  factors <- names(Filter(is.factor, frame))
  contrasts <- lapply(rlang::set_names(factors), function(name) recipe$contrasts[[name]] %||% "contr.treatment")
  frame <- structure(as_frame(frame, n), terms = terms)
  design <- stats::model.matrix(terms, frame, contrasts.arg = if (length(factors) > 0) contrasts)
  names <- unquote_previous(colnames(design))
  dimnames(design) <- NULL
  stats::setNames(lapply(seq_along(names), function(k) design[, k]), names)
}

# The encoded variables of `newdata`, for a recipe that was fitted on `training`.
recipe_frame <- function(recipe, training, newdata, n, where) {
  names <- vapply(term_variables(recipe$terms), variable_name, character(1))
  frame <- Map(function(variable, name) {
    value <- if (is.symbol(variable)) {
      newdata[[name]]
    } else {
      evaluate_beside(variable, recipe, training, newdata, n, where)
    }
    encode_variable(value, name, recipe, where)
  }, recipe$variables, names)
  stats::setNames(frame, names)
}

# Evaluates a term on the training rows and the new ones together. A term such as `I(x - mean(x))` has no stored basis
# and would silently change its meaning on new data. It is detected because the new rows change its values in the
# training rows.
evaluate_beside <- function(variable, recipe, training, newdata, n, where) {
  training <- training[intersect(symbols_in(variable), names(training))]
  n_training <- NROW(training[[1]])
  both <- Map(function(old, name) stack_column(old, newdata[[name]], name, where), training, names(training))
  incomplete <- Reduce(`|`, lapply(newdata[names(training)], is_missing))
  evaluate <- function(data, n) evaluate_variable(variable, data, environment(recipe$terms), n, where)
  value <- evaluate(both, n_training + n)
  before <- as.vector(evaluate(training, n_training))
  if (!isTRUE(all.equal(before, as.vector(take_rows(value, seq_len(n_training))), tolerance = 1e-12))) {
    remedy <- if (any(incomplete)) "Leave out the rows with missing values, or refit" else "Refit"
    stop_pats(
      "not_predictable",
      locate(
        where, backticked(variable_name(variable)),
        " depends on the other rows, so its meaning would differ in these data."
      ),
      paste(remedy, "with its centre or cut points written as numbers; `scale()`, `poly()` and `ns()` are safe.")
    )
  }
  take_rows(value, n_training + seq_len(n))
}

stack_column <- function(old, new, name, where) {
  if (is.matrix(old)) {
    rbind(old, new)
  } else if (is.factor(old)) {
    new <- as.character(new)
    factor(c(as.character(old), new), union(levels(old), new[!is.na(new)]), ordered = is.ordered(old))
  } else if (is_text(new) && !is_text(old)) {
    # Factor levels typed as text, for a term such as `factor(grade)`.
    numbers <- utils::type.convert(as.character(new), as.is = TRUE)
    c(old, if (is.character(numbers)) encode_variable(numbers, name, list(), where) else numbers)
  } else {
    c(old, if (is.factor(new)) as.character(new) else new)
  }
}

# Counts each term's columns from its variables, before the design is built.
term_widths <- function(terms, frame) {
  uses <- attr(terms, "factors")
  vapply(seq_along(attr(terms, "term.labels")), function(term) {
    used <- which(uses[, term] > 0)
    # Where `uses` is 1 a factor is coded by contrasts, which take one column fewer than it has levels.
    prod(vapply(used, function(v) {
      if (is.factor(frame[[v]])) nlevels(frame[[v]]) - (uses[v, term] == 1) else NCOL(frame[[v]])
    }, numeric(1)))
  }, numeric(1))
}

check_design_size <- function(terms, frame, rows, where) {
  widths <- term_widths(terms, frame)
  columns <- 1 + sum(widths)
  remedy <- "Merge rare levels, or use fewer interactions."
  if (columns > max_columns) {
    stop_pats(
      "too_wide",
      locate(
        where, "the design would have ", show_count(columns, "column"), ", and the limit is ", show_count(max_columns),
        ". The widest term is ", backticked(attr(terms, "term.labels")[which.max(widths)]), "."
      ),
      remedy
    )
  }
  # Three copies are held: the model matrix, its list of columns, and the core's orthonormal basis.
  check_memory(3 * 8 * columns * rows, locate(where, "the design"), remedy)
}

# The design of further `terms`, for the patients who have a decision at stage `j` of a fit. Errors name `argument`.
stage_design <- function(fit, j, terms, argument) {
  codings <- treatment_codings(fit$stages[seq_len(j - 1)])
  new_design(terms, stage_data(fit, j), column_at_stage(long_rows(fit), fit, j), at(j, argument), codings)
}

check_has_terms <- function(design, where) {
  if (length(design$columns) == 0) {
    stop_pats("inestimable", locate(where, "the formula has no term."), "Use `~ 1` for one effect common to everyone.")
  }
  design
}
