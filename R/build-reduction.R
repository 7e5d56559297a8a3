# Adds a stage's tailoring design, and whatever the reduction of its full blip to the partial blip needs.

# `built` has the `stage`, its `input` for the core, and the design whose coefficients are `reported`. `context` has the
# stage's number `j`, its `design` function from design_maker(), any `tree` settings, and its patients' `data`, `rows`,
# `weights` and `held` (whether each is held out of a tree's search).
add_tailoring <- function(built, context, options) {
  tailor <- check_has_terms(context$design("tailor"), at(context$j, "tailor"))
  if (options$reduction != "aipw" && (options$reduction != "iptw" || context$j > 1)) {
    check_tailor_in_blip(built$stage$terms, names(context$data), context$j)
  }
  built$reported <- tailor
  built$input <- with_tailor(built$input, pad_columns(tailor$columns, built$stage$eligible), options$reduction)
  built$stage$rule <- new_rule("linear", tailor$recipe)
  if (!is.null(context$tree)) {
    built$input$tree <- tree_input(tailor, context$tree, built$stage, context)
    units <- lapply(Filter(function(x) time_kind(x) != "", context$data), `[`, 0)
    built$stage$rule <- new_rule(
      "tree", tailor$recipe, frame = tailor$frame, units = units,
      settings = context$tree[c("depth", "bins", "min_size", "prune")]
    )
  }
  reduce <- reduction_of(options$reduction)
  if (is.null(options$target)) reduce(built, context, options) else add_target(built, context, options, reduce)
}

# A reduction's own step: a function that takes and returns `built`, as add_tailoring() does.
reduction_of <- function(name) {
  switch(name,
    ce = , aipw = function(built, context, options) built,
    integrate = add_average, iptw = add_partial_treatment
  )
}

# The step of the integrate estimators.
add_average <- function(built, context, options) {
  setup <- if (options$density == "marginal") marginal_rule else grouped_rule
  averaging <- setup(built$reported, built$stage, context, options)
  built$input$reduction <- averaging$input
  built$stage$rule <- averaging$rule
  curved <- match(names(built$input$curvature$blip), names(built$input$blip))
  if (options$density == "marginal" && length(curved) > 0) {
    built$input$reduction$curvature <- lapply(averaging$input[c("held", "averaged")], `[`, curved)
  }
  built
}

check_tailor_in_blip <- function(terms, columns, j) {
  used <- term_symbols(terms$tailor)
  absent <- used[used %in% columns & !used %in% term_symbols(terms$blip)]
  if (length(absent) > 0) {
    warn_pats(
      "tailor",
      locate(
        at(j, "tailor"), show_names(absent), " is not in `blip`, so the fit assumes that it does not modify the ",
        "effect, and is only a proxy for the variables that do."
      ),
      "Add it to `blip`, unless you intend that assumption."
    )
  }
}
