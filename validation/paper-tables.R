# Regenerates every simulation table of the paper and compares each cell.
# Exits non-zero if one differs without a cause that the script can confirm.

source("validation/common.R")
source("tests/testthat/helper-paper.R")

cells <- do.call(rbind, lapply(1:2, function(stages) {
  study <- pats_study(
    n = c(100, 1000, 10000), stages = stages, replications = 1000, seed = paper_seed,
    parallel = "future", checkpoint = checkpoint("paper-tables")
  )
  compare_with_paper(study, stages, "tests/testthat/fixtures")
}))

# The paper's two-stage shares correctly treated match rules scored on scenario
# 1's patients, whatever the scenario. Only scenario 2 has other patients: more
# get the first treatment, so more have X21 = 1. A share that differs is put down
# to this only if scoring our rules that way gives the printed figure back.
rescored_shares <- function(methods) {
  patients <- expand.grid(X11 = 0:1, X12 = 0:1, A1 = 0:1, X21 = 0:1)
  chance <- dbinom(patients$A1, 1, plogis(-1 + patients$X11 + patients$X12)) *
    dbinom(patients$X21, 1, plogis(-1 + patients$X11 + patients$A1)) / 4
  share <- function(method, d) {
    model <- pats:::paper_model(2, method)
    if (startsWith(method, "ats")) model <- replace(model, c("blip", "tailor"), list(model$tailor, NULL))
    psi <- coef(suppressWarnings(do.call(pats, c(model, list(data = d, method = method)))))
    100 * sum(chance[(psi[1] + psi[2] * patients$X11 > 0) == patients$X11 & psi[3] + psi[4] * patients$X21 <= 0])
  }
  set.seed(paper_seed)
  over(list(n = c(100, 1000, 10000)), function(n) {
    data <- replicate(1000, pats_simulate(n, scenario = 2, stages = 2), simplify = FALSE)
    shares <- parallel::mclapply(
      methods, function(method) mean(vapply(data, share, numeric(1), method = method)), mc.cores = forks
    )
    data.frame(method = methods, share = unlist(shares))
  })
}
open <- which(!cells$agrees & cells$stages == 2 & cells$scenario == 2 & cells$measure == "percent_correct")
cells$rescored <- NA
if (length(open) > 0) {
  rescored <- rescored_shares(unique(cells$method[open]))
  cells$rescored[open] <- rescored$share[match(paste(cells$n, cells$method)[open], paste(rescored$n, rescored$method))]
  cells$cause[which(abs(cells$rescored - cells$paper) <= 0.1)] <- "the printed share is that of scenario 1's patients"
}

store(cells, "paper-tables", show = FALSE)
print(table(cells$measure, ifelse(cells$agrees, "agrees", "differs")))
print(cells[!cells$agrees, ], digits = 4)
require_that(nrow(cells) == 2 * 432 + 144, "every printed cell is compared")
require_that(cells$agrees | nzchar(cells$cause), "every cell agrees or has a known cause")
