# Reads the tailoring variables of a stage from `newdata` or, without it, from the fit's own patients.

read_profiles <- function(fit, j, newdata) {
  if (is.null(newdata)) stage_data(fit, j)[rule_variables(fit, j)] else read_newdata(fit, j, newdata)
}

read_newdata <- function(fit, j, newdata) {
  if (!is.data.frame(newdata)) {
    stop_argument("newdata", "a data frame", newdata)
  }
  variables <- rule_variables(fit, j)
  read_like(with_previous(fit, newdata, variables), fit$columns[variables], at(j, "newdata"), "`newdata`")
}
