# The integrate estimators' marginal density: the mean full blip over all patients, with the tailoring variables held
# fixed.

# The stage's `rule`, and the reduction's `input` for the core.
#
# Averaging directly would take a design for every distinct tailoring profile. But each blip column is a product of a
# function of the tailoring variables (`held`) and a function of the others (`averaged`). Each function is found by
# fixing the other's variables at their values in an anchor row, in which the column is not zero.
marginal_rule <- function(tailor, stage, context, options) {
  n <- length(context$rows)
  where <- at(context$j, "blip")
  recipe <- stage$blip_recipe
  data <- context$data[intersect(term_symbols(recipe$terms), names(context$data))]
  rule <- new_rule("marginal", tailor$recipe)
  rule$held <- intersect(term_symbols(tailor$recipe$terms), names(data))
  others <- setdiff(names(data), rule$held)

  observed <- crossed_design(recipe, data, data, character(), NULL, n, where)
  rule$anchors <- vapply(observed, function(x) which.max(abs(x)), integer(1))
  held <- anchored_columns(recipe, data, data, others, rule$anchors, n, where)
  averaged <- anchored_columns(recipe, data, data, rule$held, rule$anchors, n, where)
  averaged <- Map(function(x, anchor) if (x[anchor] == 0) x else x / x[anchor], averaged, rule$anchors)

  # The factorisation must also hold for combinations of values that were not observed. Each patient is therefore given
  # the other variables of a `partner`, by a shuffle that draws no random number.
  partner <- order((seq_len(n) * sqrt(2)) %% 1)
  paired <- crossed_design(recipe, data, data, others, partner, n, where)
  same <- function(a, b) isTRUE(max(abs(a - b)) <= 1e-8 * max(abs(a)))
  product <- mapply(function(x, y, h, a) same(x, h * a) && same(y, h * a[partner]), observed, paired, held, averaged)
  if (!all(product)) {
    stop_pats(
      "density",
      locate(
        where, "`density = \"marginal\"` cannot average ", show_names(names(observed)[!product]),
        ", which mixes tailoring and other variables other than by a product."
      ),
      "Write it as an interaction, or use another density."
    )
  }
  group <- group_numbers(group_coordinates(tailor$recipe, tailor$frame, context$data), n)
  finer <- !vapply(held, function(x) same(x, x[match(group, group)]), logical(1))
  if (any(finer)) {
    stop_pats(
      "density",
      locate(
        where, show_names(names(observed)[finer]),
        " uses a tailoring variable more finely than `tailor` does, so it cannot be held fixed."
      ),
      "Use the same form of the variable in both, or another density."
    )
  }
  input <- list(
    type = "marginal", held = pad_columns(held, stage$eligible), averaged = pad_columns(averaged, stage$eligible),
    eligible = pad(rep(1, n), stage$eligible)
  )
  list(rule = rule, input = input)
}

# The blip design of `newdata`, with the variables `borrowed` taken from the
# training rows `from` instead.
crossed_design <- function(recipe, training, newdata, borrowed, from, n, where) {
  newdata[borrowed] <- lapply(training[borrowed], take_rows, rep_len(from %||% 1, n))
  design_columns(recipe, recipe_frame(recipe, training, newdata, n, where), n, where)
}

# Each blip column, with the variables `borrowed` taken from its anchor row.
anchored_columns <- function(recipe, training, newdata, borrowed, anchors, n, where) {
  columns <- vector("list", length(anchors))
  for (anchor in unique(anchors)) {
    crossed <- crossed_design(recipe, training, newdata, borrowed, anchor, n, where)
    columns[anchors == anchor] <- crossed[anchors == anchor]
  }
  columns
}
