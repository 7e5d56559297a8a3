# The methods that label a fit's coefficients in gtsummary, which reads a model through the package broom.helpers.
# That labels an interaction by cutting its name at each colon and looking up the pieces.

# nolint start: object_name_linter, object_length_linter.

# Adds the pieces that are neither a variable nor a factor's level, such as a leaf or one column of a basis.
#' @exportS3Method broom.helpers::model_list_variables
model_list_variables.pats <- function(model, labels = NULL, only_variable = FALSE, ...) {
  listed <- NextMethod()
  if (only_variable) {
    return(listed)
  }
  frame <- model.frame(model)
  blip <- blip_terms(check_fit(model), seq_along(model$stages))
  levels <- unlist(lapply(names(blip$contrasts), function(name) {
    outer(c(name, backticked(name)), levels(as.factor(frame[[name]])), paste0)
  }))
  pieces <- unlist(strsplit(c(names(coef(model)), attr(blip$terms, "term.labels")), ":", fixed = TRUE))
  pieces <- setdiff(pieces, c(listed$variable, backticked(listed$variable), levels, ""))
  added <- listed[rep(NA_integer_, length(pieces)), ]
  added$variable <- added$var_label <- pieces
  rbind(listed, added)
}

# A name with a colon of its own, as in `splines::ns()`, cannot be cut. It stays whole if it is not called an
# interaction.
#' @exportS3Method broom.helpers::model_identify_variables
model_identify_variables.pats <- function(model) {
  found <- NextMethod()
  pieces <- function(x) lengths(strsplit(x, ":", fixed = TRUE))
  blip <- blip_terms(check_fit(model), seq_along(model$stages))
  order <- attr(blip$terms, "order")[blip$assign]
  uncut <- pieces(found$term) > order | pieces(found$variable) > order
  found$var_type[found$var_type %in% c("interaction", NA) & uncut] <- "continuous"
  found
}

# The default counts rows of model.frame(), less those with an NA, which need not be the patients.
#' @exportS3Method broom.helpers::model_get_n
model_get_n.pats <- function(model) {
  structure(data.frame(term = names(coef(model)), n_obs = NA_real_), N_obs = nobs(model))
}

# nolint end
