# Taking formulas and expressions apart, and putting them together.

# Whether `x` is a call to one of these operators. It is several times as quick as rlang::is_call().
calls <- function(x, operators) {
  is.call(x) && is.symbol(x[[1]]) && any(as.character(x[[1]]) == operators)
}

# A call's arguments. A long sum nests as deeply as it is long, so it is
# flattened in a loop: recursion would overflow the stack.
operands <- function(call) {
  later <- list()
  while (length(call) == 3 && calls(call, c("+", "-", "*", ":")) && calls(call[[2]], c("+", "-", "*", ":"))) {
    later <- c(list(call[[3]]), later)
    call <- call[[2]]
  }
  parts <- c(as.vector(call, "list")[-1], later)
  parts[!vapply(parts, identical, logical(1), rlang::missing_arg())]
}

# The names that an expression looks up as values.
symbols_in <- function(expression) {
  if (is.symbol(expression) || !any(c("$", "@", "::", ":::", "function") %in% all.names(expression))) {
    return(all.vars(expression))
  }
  if (calls(expression, c("$", "@"))) {
    return(symbols_in(expression[[2]]))
  }
  if (calls(expression, c("::", ":::"))) {
    return(character())
  }
  if (calls(expression, "function")) {
    return(setdiff(symbols_in(expression[[3]]), names(expression[[2]])))
  }
  unique(as.character(unlist(lapply(operands(expression), symbols_in))))
}

called_in <- function(expression) {
  if (!is.call(expression)) {
    return(character())
  }
  names <- all.names(expression)
  values <- all.vars(expression, unique = FALSE)
  called <- names[!names %in% values]
  if (length(called) + length(values) == length(names) && !any(called %in% c("::", ":::", "$", "function"))) {
    return(unique(called))
  }
  if (calls(expression, "$")) {
    return(c("$", called_in(expression[[2]])))
  }
  own <- if (is.symbol(expression[[1]])) as.character(expression[[1]]) else called_in(expression[[1]])
  unique(c(own, unlist(lapply(Filter(is.call, operands(expression)), called_in))))
}

variable_name <- function(variable) {
  if (is.symbol(variable)) as.character(variable) else paste(deparse(variable, width.cutoff = 500), collapse = " ")
}

# The expressions that a model frame would evaluate, such as `log(age)`.
term_variables <- function(terms) {
  as.vector(attr(terms, "variables"), "list")[-1]
}

term_symbols <- function(terms) {
  variables <- attr(terms, "variables")
  if (length(all.names(variables)) == length(variables)) all.vars(variables) else symbols_in(variables)
}

has_dot <- function(formula) {
  inherits(formula, "formula") && "." %in% all.names(formula)
}

right_side <- function(formula) {
  if (length(formula) == 3) {
    formula[[2]] <- NULL
  }
  formula
}

sum_of <- function(parts) {
  Reduce(function(sum, part) call("+", sum, part), parts)
}

terms_from_labels <- function(labels, intercept, env) {
  parts <- c(if (intercept == 0 || length(labels) == 0) list(as.numeric(intercept)), lapply(labels, str2lang))
  stats::terms(stats::as.formula(call("~", sum_of(parts)), env))
}

as_tree <- function(formula, settings) {
  if (is.null(settings)) formula else structure(formula, tree = settings, class = c("pats_tree", "formula"))
}
