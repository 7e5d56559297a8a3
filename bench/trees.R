# The search for a tree: against policytree, if that is installed, and as part of a fit.

source("bench/common.R")
options(pats.threads = 2)

set.seed(2026)
w <- studies$stepped(10000)$arguments
w$data[paste0("noise", 1:6)] <- rnorm(60000)
w$tailor <- rule_tree(reformulate(c("age", "marker", "bmi", "Z", paste0("noise", 1:6))), depth = 2, min_size = 1)
fit <- pats:::check_fit(suppressWarnings(do.call(pats_aipw_dwols, w), classes = "pats_warning"))
tree <- pats:::tree_search(fit, 1)
scores <- cbind(0, pats:::stage_scores(fit, 1))
ours <- function() seconds(pats:::search_scores(fit, 1, scores[, -1], rep(1, 10000)))
if (requireNamespace("policytree", quietly = TRUE)) {
  bins <- do.call(cbind, tree$bins)
  theirs <- function() {
    time <- seconds(found <- policytree::policy_tree(bins, scores, depth = 2, verbose = FALSE))
    gain <- function(arm) sum(scores[cbind(seq_along(arm), as.integer(arm))])
    stopifnot(abs(gain(predict(found, bins)) - gain(predict(fit))) < 1e-6)
    time
  }
  times <- medians(list(policytree = theirs, pats = ours), 3)
  show_table("Milliseconds for a tree of depth 2", data.frame(t(1e3 * times), ratio = times[[1]] / times[[2]]))
  target(times[[1]] >= 20 * times[[2]], "the search is at least 20 times as fast as policytree's")
} else {
  cat(
    "\nA tree of depth 2 takes", signif(1e3 * median(replicate(9, ours())), 3), "ms. Install policytree to compare.\n"
  )
}

w <- studies$stepped(1e5)$arguments
job <- function(tailor) function() seconds(do.call(pats_aipw_dwols, replace(w, "tailor", list(tailor))))
times <- medians(list(line = job(w$tailor), tree = job(rule_tree(w$tailor))))
show_table("Milliseconds for a fit of stepped(1e5)", data.frame(t(1e3 * times), ratio = times[[2]] / times[[1]]))
target(times[[2]] <= 1.5 * times[[1]], "a fit with a tree costs at most 1.5 times one with a line")
finish()
