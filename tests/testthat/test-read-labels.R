sites <- function() {
  set.seed(1)
  data.frame(
    site = rep(1:3, each = 120), no = rep(1:40, each = 3), v = 1:3, x = rnorm(360), A = rbinom(360, 1, 0.5),
    y = rnorm(360)
  )
}

by_label <- function(id, d = sites()) {
  quietly(pats_ce_dwols(~y, A ~ 1, ~x, ~x, ~x, d, visits = by_visit(!!id, ~v, shared = TRUE, total = "sum")))
}

by_cluster <- function(cluster, d = sites()) quietly(pats_ce_dwols(~y, A ~ 1, ~x, ~x, ~x, d, cluster = cluster))

test_that("arithmetic that merges patients or clusters is refused, and its advice runs", {
  for (label in c(~ site + no, ~ site * no, ~ site / no)) {
    expect_error(by_label(label), "paste(site, no)", fixed = TRUE, class = "pats_error_labels")
    expect_error(by_cluster(label), "120 combinations", class = "pats_error_labels")
  }
  for (label in c(~ paste(site, no), ~ 1000 * site + no)) {
    expect_identical(nobs(by_label(label)), 120L)
    expect_equal(unit_count(by_cluster(label)), 120)
  }
  expect_equal(unit_count(by_cluster(~ I(site + no))), 42)
})

test_that("labels too long for a double stay apart", {
  skip_if_not_installed("bit64")
  d <- transform(sites(), id = 1000L * site + no)
  d$long <- bit64::as.integer64("9007199254740993") + d$id
  for (label in c(~long, ~ paste(site, long))) {
    expect_equal(vcov(by_label(label, d)), vcov(by_label(~id, d)))
    expect_equal(vcov(by_cluster(label, d)), vcov(by_cluster(~id, d)))
  }
  expect_equal(vcov(by_cluster(d$long, d)), vcov(by_cluster(~id, d)))
})
