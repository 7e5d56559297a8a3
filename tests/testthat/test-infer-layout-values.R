seam_fit <- function(name, ..., n = NULL) {
  study <- do.call(shared_processes()[[name]], as.list(n))
  c(study, list(fit = fit_with(study$arguments, ...)))
}

test_that("a shared fit values each strategy near its truth, though the blip under it changes over the visits", {
  skip_on_cran()
  set.seed(1)
  for (name in c("when_to_start", "fading_effect", "toxicity", "keep_treating")) {
    study <- seam_fit(name, n = 2500)
    value <- quietly(pats_value(study$fit, 3, rules = list(given = study$rule)))[c(3, 4, 6), ]
    expect_lt(max(abs(value$estimate - study$truth) / value$std.error), 3, label = name)
  }
})

test_that("the working blip has the terms' trends and an intercept for each visit, and solves the shared equation", {
  set.seed(2)
  model <- shared_processes()$keep_treating(300)$arguments
  working <- with_working_blip(fit_with(model, blip = ~s, treatment = A ~ 1, treatment_free = ~s))
  d <- model$data
  blip <- model.matrix(~ factor(visit) + s + s:visit, d)
  design <- as_matrix(model_columns(working, 1, "blip"))
  expect_identical(ncol(design), ncol(blip))
  expect_lt(max(abs(qr.resid(qr(design), blip))), 1e-9)

  # Treating no one, in plain R: each visit's outcome loses the blips of the later treatments.
  later <- apply(d$A * blip, 2, function(x) ave(x, d$id, FUN = function(own) rev(cumsum(rev(own)))))
  z <- abs(d$A - mean(d$A)) * cbind(blip, d$A * blip)
  psi <- solve(crossprod(z, cbind(blip, later)), crossprod(z, ave(d$y, d$id, FUN = sum)))[-seq_len(ncol(blip))]
  estimate <- core_fit(with_fixed_rule(working, 1, 0 * d$A), FALSE)$stages[[1]]
  expect_within(estimate$blip, drop(blip %*% psi), 1e-8)
})

test_that("visits with few of a treatment share an intercept, and so do very many", {
  expect_identical(intercept_groups(list(c(50, 50, 50, 50, 50), c(30, 12, 12, 25, 3))), c(1, 2, 2, 3, 3))
  expect_identical(intercept_groups(list(c(50, 50), c(3, 3))), c(1, 1))
  expect_identical(max(intercept_groups(list(rep(100, 60), rep(100, 60)))), 12)
})

test_that("selection, thresholds and repeated splits use the value's working blip", {
  skip_on_cran()
  set.seed(3)
  fit <- seam_fit("when_to_start", n = 600)$fit
  value <- quietly(pats_value(fit, 3, seed = 1))
  chosen <- pats_select(fit, list("s", character()), 3, seed = 1)
  expect_equal(chosen$estimate[chosen$variables == "s"], value$estimate[1])

  # Net of a threshold, treating everyone at four visits is worth 4 - 4 * 0.3.
  fit <- seam_fit("keep_treating", threshold = 0.3)$fit
  net <- pats_select(fit, list(character()), 3, seed = 1)
  expect_within(net$estimate, 2.8, 3 * net$std.error)
  figure <- fit_figure(fit, "threshold", 1, NULL, 0.95)$data
  expect_within(figure$y[22], 4, 0.25)
})

test_that("a value warns of a strategy that few patients support", {
  set.seed(4)
  model <- shared_processes()$keep_treating(300)$arguments
  # All but three patients are treated at the last visit.
  model$data$A[model$data$visit == 4] <- rep(0:1, c(3, 297))
  warning <- rlang::catch_cnd(pats_value(fit_with(model), seed = 1), "pats_warning_support")
  expect_match(conditionMessage(warning), "treatments matched \"treat no one\". That value")
  expect_silent(pats_value(seam_fit("keep_treating")$fit, 3, seed = 1))
})

test_that("a shared fit warns unasked of a drift that is clear and large, and its advice runs", {
  skip_on_cran()
  set.seed(5)
  model <- shared_processes()$fading_effect(1500)$arguments
  warning <- rlang::catch_cnd(fit_with(model, quiet = FALSE), "pats_warning_drift")
  expect_match(conditionMessage(warning), "^All visits, `blip`: the effect of `A` changes with `visit`")
  fit <- fit_with(model)
  expect_equal(fit$layout$drift$p.value, pats_check_blip(fit)$p.value)
  expect_output(print(fit), "Caution: the blip changes over the visits")
  advice <- str2lang(sub(".*`(update[^`]*)`.*", "\\1", conditionMessage(warning)))
  expect_false(warns(eval(advice), "pats_warning_drift"))

  # This drift is clear, and under a tenth of the effect.
  model <- shared_processes()$keep_treating(20000)$arguments
  model$data$y <- model$data$y + 0.04 * model$data$visit * model$data$A
  fit <- expect_silent(fit_with(model, quiet = FALSE))
  expect_lt(pats_check_blip(fit)$p.value, 0.01)
})

test_that("messages about a shared fit speak of visits, and only while it is at work", {
  set.seed(6)
  model <- shared_processes()$keep_treating(100)$arguments
  fit <- fit_with(model)
  expect_error(predict(fit, data.frame(x = 1)), "^All visits, `newdata`", class = "pats_error_unknown_column")
  expect_error(fit_with(model, blip = ~absent), "^All visits, `blip`")
  unshared <- by_visit(id, visit, total = "sum")
  expect_error(update(fit, visits = unshared, blip = ~ s + I(2 * s)), "^Stage [1-4], `blip`")
  expect_identical(as.vector(at(1)), "Stage 1: ")
})

test_that("a strategy that follows a term of the blip in all but two rows has a value", {
  set.seed(1)
  d <- data.frame(id = rep(1:300, each = 2), visit = 1:2, x = rbinom(600, 1, 0.5), A = 0:1, open = runif(600) < 0.9)
  d <- transform(d, A = sample(A), y = rnorm(600))
  d$odd <- seq_len(600) %in% tapply(which(d$open & d$x == 0), d$A[d$open & d$x == 0], min)
  visits <- by_visit(id, visit, shared = TRUE, total = "sum")
  fit <- quietly(pats_ce_dwols(y, A ~ 1, ~ x + odd, ~x, ~x, d, eligible = ~open, visits = visits))
  value <- quietly(pats_value(fit, rules = list(plain = ~ x == 1, nearly = ~ x == 1 | odd), seed = 1))
  expect_within(value$estimate[value$strategy == "nearly"], value$estimate[value$strategy == "plain"], 0.01)
})
