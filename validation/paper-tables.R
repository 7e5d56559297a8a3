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

# In two-stage scenario 2 the paper's shares correctly treated are near those of
# rules scored on scenario 1's patients, fewer of whom get the first treatment and
# so have X21 = 1. A share that differs is put down to this only if scoring our
# rules on scenario 1's data sets gives the printed figure back.
rescored_shares <- function(methods) {
  sizes <- c(100, 1000, 10000)
  draw <- function(n, scenario) replicate(1000, pats_simulate(n, scenario, stages = 2), simplify = FALSE)
  set.seed(paper_seed)
  patients <- lapply(sizes, function(n) lapply(draw(n, 1), `[`, c("X11", "X21")))
  share <- function(method, fitted, scored) {
    model <- pats:::paper_model(2, method)
    if (startsWith(method, "ats")) model <- replace(model, c("blip", "tailor"), list(model$tailor, NULL))
    if (startsWith(method, "ats")) model$pseudo_outcome <- NULL
    psi <- coef(suppressWarnings(do.call(pats, c(model, list(data = fitted, method = method)))))
    100 * mean((psi[1] + psi[2] * scored$X11 > 0) == scored$X11 & psi[3] + psi[4] * scored$X21 <= 0)
  }
  set.seed(paper_seed)
  over(list(n = sizes), function(n) {
    data <- draw(n, 2)
    mean_share <- function(method) mean(mapply(share, method, data, patients[[match(n, sizes)]]))
    data.frame(method = methods, share = unlist(parallel::mclapply(methods, mean_share, mc.cores = forks)))
  })
}
open <- which(!cells$agrees & cells$stages == 2 & cells$scenario == 2 & cells$measure == "percent_correct")
cells$rescored <- NA
if (length(open) > 0) {
  rescored <- rescored_shares(unique(cells$method[open]))
  cells$rescored[open] <- rescored$share[match(paste(cells$n, cells$method)[open], paste(rescored$n, rescored$method))]
  cells$cause[which(abs(cells$rescored - cells$paper) <= 0.1)] <- "the printed share fits scenario 1's patients"
}

store(cells, "paper-tables", show = FALSE)
print(table(cells$measure, ifelse(cells$agrees, "agrees", "differs")))
print(cells[!cells$agrees, ], digits = 4)
require_that(nrow(cells) == 2 * 432 + 144, "every printed cell is compared")
require_that(cells$agrees | nzchar(cells$cause), "every cell agrees or has a known cause")
require_that(
  with(cells, agrees | n > 100 | (stages == 2 & scenario == 2 & method == "integrate_gest")),
  "at n = 100 only the misprinted row differs"
)
