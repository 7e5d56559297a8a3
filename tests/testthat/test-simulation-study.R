# A printed cell needs all 1,000 of its data sets, so this samples the tables' rows.
# validation/paper-tables.R compares them all.
test_that("a sample of the paper's n = 100 tables is reproduced", {
  skip_on_cran()
  compare <- function(method, scenario, stages) {
    study <- pats_study(method, scenario, n = 100, stages = stages, seed = paper_seed)
    compare_with_paper(study, stages, test_path("fixtures"))
  }
  cells <- rbind(compare("iptw_dwols", 3, stages = 1), compare("ce_gest", 2, stages = 2))
  expect_identical(nrow(cells), 14L)
  expect_identical(cells[!cells$agrees, ], cells[0, ])
})

test_that("the table holds the summaries of the single fits", {
  skip_on_cran()
  process <- regular_two_stage("none")
  # A truth of zero has no relative bias, and a false one makes the rules lose.
  process$truth[c(1, 3)] <- c(0, 0.3)
  study <- study_process(
    process, "ce_gest", n = 80, replications = 30, coverage = "sandwich", level = 0.8, seed = 7, block_size = 11
  )
  fits <- withr::with_seed(7, replicate(30, quietly(fit_process(process, 80, method = "ce_gest")), simplify = FALSE))
  estimates <- sapply(fits, coef)
  expect_within(study$bias, rowMeans(estimates) - process$truth, 1e-12)
  expect_within(study$bias_mcse, apply(estimates, 1, sd) / sqrt(30), 1e-12)
  expect_equal(study$relative_bias, c(NA, 100 * study$bias[-1] / process$truth[-1]), ignore_attr = TRUE)
  covered <- sapply(fits, function(fit) abs(coef(fit) - process$truth) <= qnorm(0.9) * sqrt(diag(fit$sandwich)))
  expect_within(study$coverage, 100 * rowMeans(covered), 1e-12)
  losses <- lapply(fits, function(fit) {
    blips <- cbind(2 * fit$columns$X11, process$truth[3] + process$truth[4] * fit$columns$X21)
    rowSums(abs(blips) * (cbind(predict(fit), predict(fit, stage = 2)) != (blips > 0)))
  })
  expect_gt(study$expected_loss[1], 0)
  expect_equal(study$expected_loss[1], mean(unlist(losses)))
  expect_equal(study$percent_correct[1], 100 * mean(unlist(losses) == 0))
})

test_that("an interrupted study goes on from its checkpoint", {
  skip_on_cran()
  folder <- withr::local_tempdir()
  drawn <- 0
  limit <- 12
  process <- regular_one_stage("treatment")
  process$generator <- function(n) if ((drawn <<- drawn + 1) > limit) stop("power cut") else pats_simulate(n)
  study <- function(...) study_process(process, "ce_dwols", n = 100, replications = 20, block_size = 5, ...)
  expect_error(study(seed = 1, checkpoint = folder), "power cut")
  saved <- list.files(folder, full.names = TRUE)
  expect_length(saved, 2)

  limit <- Inf
  writeLines("damaged", saved[2])
  expect_identical(study(seed = 1, checkpoint = folder), study(seed = 1))
  # A saved block is read, not refitted, but only by the study that it belongs to.
  block <- readRDS(saved[1])
  block$ce_dwols$scores[, 1] <- block$ce_dwols$scores[, 1] + 4
  saveRDS(block, saved[1])
  expect_equal(study(seed = 1, checkpoint = folder)$mean, study(seed = 1)$mean + c(1, 0))
  expect_identical(study(seed = 2, checkpoint = folder), study(seed = 2))
  expect_identical(
    study(seed = 1, checkpoint = folder, model = list(balance = "iptw")),
    study(seed = 1, model = list(balance = "iptw"))
  )
})

test_that("set.seed() governs a study, and failed fits are counted", {
  study <- function(...) pats_study("ce_dwols", 1, replications = 20, ...)
  expect_identical(withr::with_seed(1, study(n = 100)), withr::with_seed(1, study(n = 100)))
  expect_warning(small <- study(n = 10, seed = 1), "fits failed", class = "pats_warning_failed_fits")
  expect_gt(small$failed[1], 0)
})

test_that("a study that is set up wrongly stops", {
  process <- regular_one_stage("treatment")
  expect_report(study_process(process, "ce_dwols", truth = c(A = 1, X1 = 2)), "pats_error_argument")
  expect_report(study_process(process, "ce_dwols", model = list(tailor = ~X3)), "pats_error_unknown_column")
  expect_report(study_process(process, "ce_dwols", model = list(taylor = ~X1)), "pats_error_argument")
  expect_report(pats_study("dwols"), "pats_error_argument")
  expect_report(pats_study(generator = rnorm, truth = c(A = 1), model = process$model), "pats_error_argument")
})
