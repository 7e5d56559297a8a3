test_that("two true tailoring variables are found among ten", {
  skip_on_cran()
  withr::local_seed(1)
  found <- replicate(
    12, identical(attr(pats_select(ten_modifiers(2000, c(1, 1)), folds = 5), "selected"), c("X1", "X2"))
  )
  expect_gte(mean(found), 0.85)
})

test_that("a set's value is that of the fit tailored on it", {
  skip_on_cran()
  model <- clinic()
  choice <- pats_select(fit_with(model), seed = 1)
  expect_identical(nrow(choice), 16L)
  expect_false(is.unsorted(-choice$estimate))
  expect_equal(choice$estimate[choice$variables == "sex + site"], pats_value(fit_with(model), seed = 1)$estimate[1])
  near <- choice[choice$estimate >= choice$estimate[1] - choice$std.error[1], ]
  expect_identical(choice$variables[choice$selected], near$variables[which.min(near$size)])
  expect_equal(
    pats_value(fit_with(model, tailor = attr(choice, "tailor")), seed = 1)$estimate[1],
    choice$estimate[choice$selected]
  )
  expect_output(print(choice), "optimistic")

  reversed <- pats_select(fit_with(model, outcome = ~ -y, maximize = FALSE), seed = 1)
  expect_identical(reversed[c("variables", "selected")], choice[c("variables", "selected")], ignore_attr = TRUE)
})

test_that("the search and the candidates can be chosen", {
  fit <- fit_with(clinic())
  expect_identical(nrow(pats_select(fit, search = "forward", seed = 1)), 11L)
  expect_identical(nrow(pats_select(fit, max_size = 1, seed = 1)), 5L)
  expect_setequal(pats_select(fit, ~ sex + age, seed = 1)$variables, c("(none)", "age", "sex", "age + sex"))
  expect_setequal(
    pats_select(fit, list("sex", ~ marker + age, NULL), seed = 1)$variables, c("(none)", "sex", "age + marker")
  )
  expect_report(pats_select(fit, "marke"), "pats_error_unknown_column")
})

test_that("each stage uses its own variables of a set", {
  withr::local_seed(2)
  choice <- pats_select(fit_process(regular_two_stage("none"), 3000, method = "iptw_gest"), folds = 3)
  expect_identical(lapply(attr(choice, "tailor"), all.vars), list("X11", "X21"))
})

test_that("noise is seldom chosen, and a modelled prognostic term changes no choice", {
  skip_on_cran()
  withr::local_seed(5)
  draw <- shared_processes()$draw_no_effect
  choose <- function(d) attr(pats_select(ats_dwols(Y, A ~ X1 + X2, ~ X1 + X2 + P, ~ X1 + X2, d), seed = 1), "selected")
  expect_lt(mean(replicate(60, length(choose(transform(draw(1000), P = rnorm(1000)))) > 0)), 0.15)
  for (i in 1:10) {
    d <- transform(draw(1000), P = rnorm(1000))
    d$Y <- d$Y + d$A * (0.8 * d$X1 - 0.4)
    expect_identical(choose(transform(d, Y = Y + 10 * P)), choose(d))
  }
})
