# A SMART. Responders are randomised between two options; the others' two options depend on the first treatment.
smart_trial <- function(n, effect = 0) {
  d <- data.frame(x = rnorm(n), first = factor(sample(c("A", "B"), n, TRUE)))
  d$responded <- runif(n) < 0.4
  options <- cbind(c("keep", "add", "swap"), c("taper", "boost", "wait"))
  d$second <- factor(options[cbind(ifelse(d$responded, 1, 2 + (d$first == "B")), sample(2, n, TRUE))])
  d$y <- d$x + d$responded + effect * (d$second == "boost") + rnorm(n)
  list(
    outcome = "y", treatment = list(first ~ 1, second ~ first, second ~ 1, second ~ 1),
    treatment_free = list(~1, ~first, ~1, ~1), blip = list(~1, ~first, ~1, ~1), tailor = list(~1, ~1, ~1, ~1), data = d,
    eligible = list(NULL, ~responded, ~ !responded & first == "A", ~ !responded & first == "B")
  )
}

# A SMART in which no treatment does anything. `counts` has the patients on each path, with `A2` changing fastest and
# `A1` slowest, and `draw(n)` gives their outcomes. By default two paths have two patients.
smart_thin_paths <- function(counts = c(25, 2, 24, 5, 5, 19, 2, 26), draw = rnorm) {
  d <- expand.grid(A2 = 0:1, R = 0:1, A1 = 0:1)[rep(1:8, counts), ]
  d$Y <- draw(nrow(d))
  list(
    data = d, outcome = ~Y, treatment = list(A1 ~ 1, A2 ~ A1, A2 ~ A1), treatment_free = list(~1, ~A1, ~A1),
    blip = list(~1, ~A1, ~A1), tailor = list(~1, ~1, ~1), eligible = list(NULL, ~ R == 0, ~ R == 1),
    method = "aipw_dwols"
  )
}

# One stage, and a treatment that does nothing. At the first of two sites only `treated` of 40 patients have it.
rare_at_one_site <- function(treated = 3, method = "aipw_dwols") {
  d <- data.frame(site = rep(0:1, each = 40), A = c(seq_len(40) <= treated, rep(0:1, 20)), Y = rnorm(80))
  list(
    data = d, outcome = ~Y, treatment = A ~ site, treatment_free = ~site, blip = ~site, tailor = ~1, method = method
  )
}
