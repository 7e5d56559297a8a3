# Builds the second treatment model of inverse probability of treatment weighting (IPTW), on the tailoring variables.

add_partial_treatment <- function(built, context, options) {
  terms <- built$stage$terms
  partial <- if (is.null(terms$partial_treatment)) built$reported else context$design("partial_treatment")
  if (length(partial$columns) == 0) {
    stop_pats("formula", locate(at(context$j, "partial_treatment"), "the formula has no term."), "Use `~ 1`.")
  }
  check_partial_treatment(terms, names(context$data), context$j)
  built$input$partial_treatment <- pad_columns(partial$columns, built$stage$eligible)
  built
}

# IPTW's weights have this model's probability as their numerator. A variable in it that is not a tailoring variable
# would stay associated with the treatment after weighting, and so could still confound the partial blip.
check_partial_treatment <- function(terms, columns, j) {
  used <- if (!is.null(terms$partial_treatment)) intersect(term_symbols(terms$partial_treatment), columns)
  extra <- setdiff(used, term_symbols(terms$tailor))
  if (length(extra) > 0) {
    warn_pats(
      "partial_treatment",
      locate(
        at(j, "partial_treatment"), "it uses ", show_names(extra),
        ", which `tailor` does not, so the partial blip can be biased."
      ),
      "Use only the tailoring variables there."
    )
  }
}
