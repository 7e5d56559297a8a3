# Pruned trees, the choice between a tree and a linear rule, and the held-out leaves of a CE tree.

source("validation/common.R")

studies <- c("no_effect_tree", "one_effect", "one_step", "one_corner", "soft_corner", "one_slope")
set.seed(0)
population <- shared$one_effect(20000)$arguments$data
refit <- function(study, ...) quiet(do.call(pats, replace(study$arguments, names(list(...)), list(...))))

# The regret is the mean outcome that a rule loses against the best treatment for each patient.
result <- over(list(study = studies), function(study) {
  draws <- repeated(300, 0, function() {
    own <- shared[[study]](1000)
    effect <- own$truth(population)
    regret <- function(fit) mean(pmax(effect, 0) - effect * predict(fit, population))
    unpruned <- conditions_of(do.call(pats, own$arguments))
    pruned <- refit(own, tailor = rule_tree(own$arguments$blip, prune = TRUE))
    choice <- quiet(pats_select(unpruned$value))
    c(
      unpruned = regret(unpruned$value), pruned = regret(pruned),
      selected = regret(refit(own, tailor = attr(choice, "tailor"))),
      warns = 100 * ("pats_warning_unpruned" %in% unpruned$classes), one_leaf = 100 * (length(coef(pruned)) == 1),
      tailors = 100 * (length(attr(choice, "selected")) > 0)
    )
  })
  as.data.frame(t(colMeans(draws)))
})
store(result, "pruning")
rownames(result) <- result$study

# `blip` is linear and the effect is not, so the full blips are biased within a leaf.
leaves <- over(list(study = c("one_step", "one_corner")), function(study) {
  draws <- repeated(600, 0, function() {
    own <- shared[[study]](2000, holdout = 0.5, prune = TRUE)
    fit <- refit(own, method = "ce_dwols")
    leaf <- pats:::leaf_at(fit, 1, population, nrow(population))
    covered <- covers(fit, c(tapply(own$truth(population), leaf, mean)))
    c(covered = sum(covered), leaves = length(covered))
  })
  data.frame(coverage = 100 * sum(draws[, "covered"]) / sum(draws[, "leaves"]))
})
store(leaves, "ce-leaves")

require_that(result["one_effect", "one_leaf"] >= 90, "with one effect, at least 90% of pruned trees have one leaf")
require_that(result["one_step", "pruned"] < 0.015, "a pruned tree's regret is under 0.015 on one step")
require_that(result["one_corner", "pruned"] < 0.06, "and under 0.06 on one corner")
require_that(result["soft_corner", "selected"] < 0.035, "the selected rule's regret is under 0.035 on a soft corner")
require_that(
  result[c("one_effect", "no_effect_tree"), "tailors"] <= 10,
  "with one effect or none, selection tailors in at most 10% of fits"
)
require_that(leaves$coverage >= 93, "a CE tree's held-out leaves cover at least 93%")
