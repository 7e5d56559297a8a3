# What a treatment is. Each kind has a file, and a list of these:
#
# continuous                   whether it has no levels, so that no two patients share a treatment
# single                       whether it has one comparison, so that TRUE can mean "treat"
# describe(value, given, j)    the stage's `levels` or `range`, once checked
# encode, decode(stage, x)     from the user's coding to the core's, and back
# input(stage)                 what the core needs to know of the kind
# knows(stage, x)              which of the user's values are treatments
# choices(stage)               what those are, in words
# labels(stage)                a name for each part, which is a function in the basis
# basis(stage, x)              those functions at coded treatments, a column each
# best(stage, worth)           the coded best treatment, given each part's worth
# unsure(stage, worth, within) whether that choice is in doubt
# doubt(fit, j)                what that doubt is, in words
# clear(fit, j, gains)         whose choice is clear, if `gains(contrast, rows)` says who clearly gains by a contrast
# clarity                      what is then clear, in words
# varied                       words for the patients that an effect needs
# arm(x)                       the arm, counted from 0, in which a treatment falls
# known(stage, p, rows, j)     known propensities, as the core takes them
# fitted(report, design)       what a treatment model predicts
# expected(stage, fitted)      the same, in the user's units
# chance(model, x)             the probability, or density, of x under it
# weights(model, x, balance)   its balancing weights
# constants(stage, x)          the treatments that everyone might be given
# compare(stage, best)         the pairs of treatments that effects are shown for
# ample(fit, j, weights)       whether the weighted patients are enough for the sandwich
# check_given(fit, j, codes, where)  warns if a rule gives the stage's patients treatments that the data do not support
# df_note(fit, j)              why the stage leaves few degrees of freedom, or NULL
# df(fit, j)                   the most degrees of freedom that its effects can have
# imbalance                    the name of its measure of balance
# warn, words, balance, blip_figure, overlap_figure(fit, j, ...)
kind_of <- function(stage) {
  kind <- stage$kind
  if (is.null(kinds[[kind]])) {
    kinds[[kind]] <- switch(kind, binary = binary_kind(), arms = arms_kind(), dose = dose_kind())
  }
  kinds[[kind]]
}

kinds <- new.env()

# For each stage, whether its kind has that property.
kinds_are <- function(stages, property) {
  vapply(stages, function(stage) kind_of(stage)[[property]], logical(1))
}

read_treatment <- function(formula, data, rows, j, where = at(j, "treatment")) {
  dose <- read_dose_call(formula, j)
  expression <- dose$x %||% formula[[2]]
  name <- variable_name(expression)
  columns <- lapply(rlang::set_names(symbols_in(expression)), find_column, data, environment(formula), rows, where)
  columns <- columns[!vapply(columns, is.null, logical(1))]
  if (is.call(expression)) {
    columns <- with_plain_columns(columns, expression, emptyenv())
    check_text_in_call(expression, columns, where)
  }
  value <- plain_column(evaluate_variable(expression, columns, environment(formula), rows, where), name, where)
  if (NCOL(value) != 1) {
    stop_pats("treatment", locate(where, backticked(name), " has several columns."), "Give one treatment a stage.")
  }
  label <- if (is.symbol(expression) && name == make.names(name)) name else deparse1(expression, backtick = TRUE)
  list(name = name, label = label, columns = names(columns), value = drop(value), dose = dose)
}

# The fields of a stage that describe its treatment. `value` is that of its patients.
describe_treatment <- function(given, value, j) {
  distinct <- if (is_zero_one(value)) 0:1 else if (is.null(given$dose)) unique(value)
  if (is.character(distinct) || is.factor(distinct)) {
    check_encoding(as.character(distinct), given$name, at(j, "treatment"))
  }
  kind <- if (!is.null(given$dose)) "dose" else if (length(distinct) > 2) "arms" else "binary"
  stage <- list(name = given$name, label = given$label, kind = kind)
  c(stage, kind_of(stage)$describe(if (kind == "binary") distinct else value, given, j))
}

# Whether integers hold both 0 and 1 and nothing else, which is quick to tell.
is_zero_one <- function(x) {
  is.integer(x) && !is.object(x) && length(x) > 1 && identical(c(min(x), max(x)), 0:1)
}

report_text_reference <- function(levels, name, j) {
  if (is.character(levels)) {
    inform_pats(
      "reference",
      locate(
        at(j, "treatment"), backticked(name), " is text, so its reference is the first value in alphabetical order, ",
        show_values(levels[1]), ". Effects are those of ", show_values(levels[-1]), "."
      ),
      "To choose the reference, make it the first level of a factor."
    )
  }
}

# What each part of a blip is worth: more is better, and above 0 beats the reference.
worth_of <- function(fit, j, blips) {
  (as.matrix(blips) - rep(blip_bounds(fit, j), each = NROW(blips))) * goal_sign(fit)
}

# The coded best treatment for each row of blips.
best_code <- function(fit, j, blips) {
  kind_of(fit$stages[[j]])$best(fit$stages[[j]], worth_of(fit, j, blips))
}

# The effect of coded treatments over the reference.
effect_of <- function(stage, treatment, blips) {
  rowSums(kind_of(stage)$basis(stage, treatment) * blips)
}

# The designs of `blip` or `tailor` in a stage's input, one for each part.
part_designs <- function(input, name = if (is.null(input[["tailor"]])) "blip" else "tailor") {
  designs <- rep(list(input[[name]]), length(input$labels))
  designs[[length(designs)]] <- input$curvature[[name]] %||% input[[name]]
  designs
}

# The part that each coefficient belongs to.
part_of <- function(designs) {
  rep(seq_along(designs), lengths(designs))
}

# A column for each part.
linear_blips <- function(designs, coefficients) {
  as_matrix(Map(linear_predictor, designs, split(coefficients, part_of(designs))))
}

blip_names <- function(designs, labels) {
  named <- character()
  for (k in seq_along(designs)) {
    columns <- names(designs[[k]])
    named <- c(named, replace(sprintf("%s:%s", labels[k], columns), columns == "(Intercept)", labels[k]))
  }
  named
}

# The tables of a fit name the treatments, unless every one is 1 against 0.
names_treatments <- function(fit) {
  plain <- function(stage) {
    (is.numeric(stage$levels) || is.logical(stage$levels)) && identical(as.numeric(stage$levels), c(0, 1))
  }
  !all(vapply(fit$stages, plain, logical(1)))
}

# Coded treatments of stage `j` as text, or as numbers if every stage has a dose.
show_treatment <- function(fit, j, code) {
  value <- kind_of(fit$stages[[j]])$decode(fit$stages[[j]], code)
  if (all(kinds_are(fit$stages, "continuous"))) value else as.character(value)
}

# The columns `treatment` and `reference`, if the fit's tables have them or the reference is another.
treatment_columns <- function(fit, j, treatment, reference = 0 * treatment) {
  if (names_treatments(fit) || any(reference != 0, na.rm = TRUE)) {
    list(treatment = show_treatment(fit, j, treatment), reference = show_treatment(fit, j, reference))
  }
}
