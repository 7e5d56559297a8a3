# The values of strategies when visits share a blip. The generics are in object-layout-generics.R.
#
# A strategy's value needs the blip with *that* strategy followed at the later visits. This changes over the visits even
# if the treatment's own effect does not, because more later treatments can depend on an early one. So each strategy
# is valued with a larger *working blip*, whatever the fit's own blip is. The rules stay the fit's own.

# Each further term needs this many observed outcomes of each treatment. Neighbouring visits share an intercept until
# they have them.
least_per_term <- 20

# With more visits than this, neighbours share intercepts too. The products with the visit's position follow the trend.
most_intercepts <- 12

#' @export
layout_scores.default <- function(fit, fold, policies, treatments) {
  core_value_scores(with_open_trees(fit), fold, policies, treatments)
}

#' @export
layout_scores.pats_shared <- function(fit, fold, policies, treatments) {
  # The fit's own models choose each rule's treatments, in each fold.
  estimated <- which(!vapply(policies, function(policy) is.list(policy) || identical(policy, "observed"), logical(1)))
  chosen <- if (length(estimated) > 0) core_value_scores(fit, fold, policies[estimated], TRUE)
  net <- any(vapply(policies, is.numeric, logical(1))) && has_threshold(fit)
  working <- with_working_blip(if (net) with_outcome(fit, outcome_net_of_thresholds(fit)) else fit)
  policies[estimated] <- chosen$folded
  # Policies that need the same terms go to the core together.
  bends <- lapply(policies, bend_columns, fit = fit, working = working)
  together <- split(seq_along(policies), vapply(bends, function(own) Position(function(x) identical(x, own), bends), 1))
  scored <- lapply(together, function(k) {
    core_value_scores(with_added_columns(working, 1, c("blip", "treatment_free"), bends[[k[1]]]), fold, policies[k])
  })
  back <- order(unlist(together))
  list(
    scores = do.call(cbind, lapply(scored, `[[`, "scores"))[, back, drop = FALSE],
    unstable_value = unlist(lapply(scored, `[[`, "unstable_value"), use.names = FALSE)[back],
    fragility = replace(numeric(length(policies)), estimated, as.double(chosen$fragility)),
    folded = if (treatments) replace(vector("list", length(policies)), estimated, chosen$folded)
  )
}

# Each patient's outcome, less the threshold of every treatment that they received.
outcome_net_of_thresholds <- function(fit) {
  costs <- c(0, blip_bounds(fit, 1))[1 + received_codes(fit, 1)]
  outcome_values(fit) - c(rowsum(costs, row_patients(fit)))[row_patients(fit)]
}

# The fully adaptive fit whose blip also has each term's product with the visit's position, and the visits' intercepts.
with_working_blip <- function(fit) {
  position <- running_count(fit$layout)
  eligible <- fit$stages[[1]]$eligible %||% rep(TRUE, length(position))
  arms <- informative_by_arm(fit)
  blip <- model_columns(fit, 1, "blip")
  trends <- lapply(common_columns(blip, arms), `*`, position - mean(position[eligible]))
  names(trends) <- sprintf("%s:(visit number)", names(trends))
  group <- intercept_groups(lapply(arms, function(rows) tabulate(position[rows], max(position))))
  intercepts <- lapply(seq_len(max(group)), function(k) as.double(eligible & group[position] == k))
  names(intercepts) <- sprintf("(from visit number %d)", match(seq_along(intercepts), group))
  added <- independent_columns(c(trends, intercepts), blip, arms)
  with_added_columns(without_tailoring(fit), 1, c("blip", "treatment_free"), added)
}

# If a treatment can end a patient's eligibility, as starting one does, the alternative to it is the rule's choice at
# the next visit. The blip under a rule then bends where the rule's treatment changes. These columns allow for that: the
# products of the blip's terms with each treatment that a policy gives.
bend_columns <- function(policy, fit, working) {
  codes <- if (is_folded(policy)) policy$folds[[length(policy$folds)]][[1]] else if (is.list(policy)) policy[[1]]
  given <- if (length(codes) > 1) sort(unique(at_stage(codes, fit$stages[[1]])))
  if (length(given) < 2 || is.null(fit$stages[[1]]$eligible)) {
    return(list())
  }
  arms <- informative_by_arm(fit)
  blip <- model_columns(fit, 1, "blip")
  products <- list()
  for (code in given[-1]) {
    inside <- lapply(common_columns(blip, lapply(arms, function(rows) rows[codes[rows] != code])), `*`, codes == code)
    names(inside) <- sprintf("%s:(strategy gives %s)", names(inside), show_treatment(fit, 1, code))
    products <- c(products, common_columns(inside, arms))
  }
  supported_columns(products, model_columns(working, 1, "blip"), arms)
}

# The `columns` that differ from a combination of the `earlier` ones in effectively enough of each treatment's rows. A
# rule may follow a binary term in all but a few rows, and a fold without those could not estimate its product.
supported_columns <- function(columns, earlier, arms) {
  kept <- list()
  for (k in seq_along(columns)) {
    supported <- function(rows) {
      x <- columns[[k]][rows]
      squares <- qr.resid(qr(as_matrix(lapply(c(earlier, kept), `[`, rows))), x)^2
      sum(squares) > 1e-14 * sum(x^2) && effective_size(squares) >= least_per_term / 2
    }
    kept <- c(kept, if (all(vapply(arms, supported, logical(1)))) columns[k])
  }
  kept
}

# For each treatment, the rows that had it and whose outcome was observed.
informative_by_arm <- function(fit) {
  rows <- which(rep_len(fit$stages[[1]]$eligible %||% TRUE, row_count(fit)) & (outcome_observed(fit) %||% TRUE))
  split(rows, as.integer(received_codes(fit, 1)[rows]))
}

# The `columns` that are not zero in enough of each treatment's rows. A rare category cannot support further terms.
common_columns <- function(columns, arms) {
  Filter(function(x) all(vapply(arms, function(rows) sum(x[rows] != 0), numeric(1)) >= least_per_term), columns)
}

# Numbers the runs of visits that share an intercept. `counts` has, for each treatment, its outcomes at each position.
intercept_groups <- function(counts) {
  counts <- as_matrix(counts)
  least_in_all <- if (sum(rowSums(counts) > 0) > most_intercepts) sum(counts) / most_intercepts else 0
  group <- integer(nrow(counts))
  complete <- 0
  gathered <- 0
  for (position in seq_along(group)) {
    group[position] <- complete + 1
    gathered <- gathered + counts[position, ]
    if (min(gathered) >= least_per_term && sum(gathered) >= least_in_all) {
      complete <- complete + 1
      gathered <- 0
    }
  }
  # The last visits join the run before them, unless they complete one of their own.
  pmin(group, max(complete, 1))
}
