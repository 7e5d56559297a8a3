test_that("the true blips are the known ones", {
  expect_within(paper_truth(1, 2), c(-1.013347, 1.026694, -0.960970, 0.921940), 1e-6)
  expect_within(paper_truth(2, 2), c(-1.013347, 1.026694, -0.965018, 0.914220), 1e-6)
})

test_that("a scenario that does not exist is refused", {
  expect_report(pats_simulate(10, scenario = 4), "pats_error_argument")
  expect_report(pats_simulate(0), "pats_error_argument")
})
