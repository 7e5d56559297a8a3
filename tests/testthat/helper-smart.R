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
