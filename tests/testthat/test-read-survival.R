d <- cohort(1)
by_arm <- function(time, status, ...) {
  ats_dwols(survival::Surv(time, status), A ~ 1, ~1, ~1, d, censoring = censoring_weights(~A, "km", horizon = 24, ...))
}
events <- c("ongoing", "relapse", "death")

test_that("a factor status says which level is censoring", {
  expect_report(by_arm(d$t, factor(d$what), cause = "relapse"), "pats_warning_status")
  expect_report(by_arm(d$t, factor(d$what, events), cause = "relapse"), "pats_message_outcome")
})

test_that("an empty status is missing", {
  status <- factor(replace(c("alive", "dead")[d$ev + 1], 1, ""))
  expect_true(warns(suppressMessages(by_arm(d$t, status, cause = "dead")), "pats_warning_missing"))
  expect_same_fit(quietly(by_arm(d$t, status, cause = "dead")), quietly(by_arm(d$t, replace(d$ev, 1, NA))))
})

test_that("a status that Surv() would misread is refused, with advice that works", {
  coded <- match(d$what, events) - 1
  expect_report(by_arm(d$t, coded), "pats_error_outcome")
  expect_report(by_arm(d$t, d$what), "pats_error_outcome")
  expect_error(ats_dwols(survival::Surv(t, event = what), A ~ 1, ~1, ~1, d), class = "pats_error_outcome")
  expect_same_fit(quietly(by_arm(d$t, coded == 2)), quietly(by_arm(d$t, 1 + (d$what == "death"))))
})

test_that("a drug that only kills is not said to raise survival", {
  skip_on_cran()
  fit <- function(cause) suppressMessages(by_arm(d$t, factor(d$what, events), cause = cause, scale = "survival"))
  expect_report(fit("relapse"), "pats_warning_competing")
  printed <- capture.output(print(quietly(fit("relapse"))))
  expect_match(printed, "difference in the probability of no relapse", all = FALSE)
  expect_match(
    printed, paste0("death (", show_count(sum(d$what == "death" & d$t <= 24)), ")"), fixed = TRUE, all = FALSE
  )
  expect_false(any(grepl("survival", printed)))
  # Here the two events are independent of treatment.
  harmless <- function(seed) {
    ats_dwols(
      Surv(t, factor(what, events)), A2 ~ 1, ~X, ~X, cohort(seed, 400),
      censoring = censoring_weights(~1, "km", horizon = 12, cause = "relapse")
    )
  }
  expect_lte(sum(vapply(1:20, function(seed) warns(suppressMessages(harmless(seed)), "pats_warning_competing"), NA)), 1)
})

test_that("rounding error breaks no tie, with the horizon either", {
  visits <- 6 * ceiling(d$t / 6)
  entry <- withr::with_seed(1, round(runif(2000, 40, 80), 2))
  rounded <- entry + visits - entry
  expect_false(identical(rounded, visits))
  curves <- summary(survival::survfit(survival::Surv(rounded, ev) ~ A, d), times = 24 + 1e-6)
  expect_within(coef(by_arm(rounded, d$ev, scale = "survival")), diff(curves$surv), 1e-10)
  expect_same_fit(by_arm(rounded, d$ev), by_arm(visits, d$ev))
})

test_that("a start is converted to the outcome's units", {
  late <- transform(d, t = as.difftime(7 * t, units = "days"), A2 = ifelse(t > 2, A2, NA), weeks = ifelse(t > 2, 2, NA))
  fit <- function(start, data = late) {
    censoring <- censoring_weights(list(~1, ~1), horizon = 168, start = list(NULL, start))
    ats_dwols(Surv(t, ev), list(A ~ 1, A2 ~ 1), list(~X, ~X), list(~X, ~X), data, censoring = censoring)
  }
  expect_identical(fit(~ as.difftime(weeks, units = "weeks"))$input, fit(~ 7 * weeks)$input)
  expect_report(fit(~ as.difftime(weeks, units = "weeks"), transform(late, t = as.numeric(t))), "pats_warning_units")
})

test_that("rows that repeat a patient are noticed, and numbers that each site gives anew are not", {
  censoring <- censoring_weights(~trt, "km", horizon = 3650)
  expect_report(
    ats_dwols(Surv(futime, status == 2), trt ~ 1, ~ log(bili), ~1, survival::pbcseq, censoring = censoring),
    "pats_warning_long_format"
  )
  expect_silent(ats_dwols(Y, A ~ 1, ~X, ~X, transform(d, site = rep(1:4, each = 500), id = 1:500)))
})
