# The time of pats_crossfit() with its default learner, against the last release's. bench/run installs that.

source("bench/common.R")

# The first covariate bends the treatment model, the first two the outcome, and the third modifies the effect.
learner_workload <- function(n, covariates, arms) {
  set.seed(1)
  d <- as.data.frame(matrix(rnorm(n * covariates), n, dimnames = list(NULL, paste0("X", seq_len(covariates)))))
  predictors <- reformulate(names(d))
  odds <- exp(outer(0.4 * d$X2 + 0.5 * abs(d$X1) - 0.4, c(0, 1, -1)[seq_len(arms)]))
  arm <- apply(odds, 1, function(odds) sample.int(arms, 1, prob = odds))
  d$A <- if (arms == 2) arm - 1 else factor(letters[arm])
  d$Y <- d$X1^2 / 2 + sin(2 * d$X2) + d$X4 / 2 + c(0, 1, -1)[arm] * (0.3 + d$X3 - abs(d$X1) / 2) + rnorm(n)
  list(outcome = "Y", treatment = update(predictors, A ~ .), covariates = predictors, tailor = ~X3, data = d, seed = 1)
}

libraries <- c(released = released_library, now = dirname(find.package("pats")))
stopifnot(dir.exists(file.path(libraries, "pats")))
workers <- lapply(libraries, function(library) {
  worker <- parallel::makePSOCKcluster(1)
  parallel::clusterCall(worker, "library", "pats", lib.loc = normalizePath(library), character.only = TRUE)
  parallel::clusterExport(worker, "seconds")
  worker
})
sizes <- data.frame(patients = c(1000, 2000), covariates = c(6, 10), arms = c(2, 3))
results <- do.call(rbind, lapply(seq_len(nrow(sizes)), function(i) {
  arguments <- do.call(learner_workload, unname(sizes[i, ]))
  # The first fit loads mgcv, and is not timed.
  fits <- lapply(workers, function(worker) {
    parallel::clusterCall(worker, function(arguments) {
      options(pats.threads = 2)
      job <- function() suppressWarnings(do.call(pats_crossfit, arguments), classes = "pats_warning")
      assign("job", job, globalenv())
      fit <- job()
      list(estimate = coef(fit), error = sqrt(diag(vcov(fit))))
    }, arguments)[[1]]
  })
  jobs <- lapply(workers, function(worker) function() parallel::clusterEvalQ(worker, seconds(job()))[[1]])
  times <- medians(jobs, if (i == 1) 5 else 3)
  moved <- max(abs(fits$now$estimate - fits$released$estimate) / fits$released$error)
  data.frame(sizes[i, ], t(times), speedup = times[["released"]] / times[["now"]], moved)
}))
invisible(lapply(workers, parallel::stopCluster))
show_table("Seconds for pats_crossfit() at commit 27dc726 and now, and the most standard errors moved", results)
target(results$speedup >= 6, "the default learner is at least 6 times as fast as in that release")
target(results$moved < 0.25, "no estimate is a quarter of a standard error from that release's")
finish()
