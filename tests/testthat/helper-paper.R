# Compares a pats_study() of the paper's scenarios with its printed tables.

paper_seed <- 37193179

# The paper's biases are relative to truths that its authors simulated.
printed_truth <- function(stages, scenario, term) {
  if (stages == 1) {
    return(unname(c(A = 1.25, "A:X1" = -1)[term]))
  }
  truths <- rbind(
    c(-1.014, 1.027, -0.9608152, 0.9217948),
    c(-1.014, 1.028, -0.9648520, 0.9141342),
    c(-1.014, 1.028, -0.9608152, 0.9217948)
  )
  truths[cbind(scenario, match(term, c("A1", "A1:X11", "A2", "A2:X21")))]
}

# A row for each printed cell. A bias or SD may differ by one unit of its last
# printed digit, once ours is rounded to it, and a share by half a point.
compare_with_paper <- function(study, stages, folder) {
  printed <- function(file) {
    table <- read.csv(file.path(folder, file), colClasses = "character")
    merge(table[table$stages == stages, ], study, by = intersect(c("scenario", "n", "method", "term"), names(table)))
  }
  cells <- function(table, measure, paper, ours, allowed = NULL) {
    decimals <- nchar(sub("^[^.]*\\.?", "", paper))
    gap <- abs((if (is.null(allowed)) round(ours, decimals) else ours) - as.numeric(paper))
    data.frame(
      stages = stages, scenario = as.integer(table$scenario), n = as.integer(table$n), method = table$method,
      term = table$term, measure = measure, paper = as.numeric(paper), ours = ours,
      agrees = gap <= (if (is.null(allowed)) 10^-decimals else allowed) + 1e-12
    )
  }
  study <- as.data.frame(study)
  study$n <- format(study$n, scientific = FALSE, trim = TRUE)
  bias <- printed("paper-bias.csv")
  truth <- printed_truth(stages, as.integer(bias$scenario), bias$term)
  rule <- printed("paper-rule.csv")
  rule <- transform(rule[!duplicated(rule[c("scenario", "n", "method")]), ], term = "")
  explain_misprint(rbind(
    cells(bias, "relative_bias", bias$relative_bias.x, 100 * (bias$mean - truth) / truth),
    cells(bias, "sd", bias$sd.x, bias$sd.y),
    cells(rule, "percent_correct", rule$percent_correct.x, rule$percent_correct.y, allowed = 0.5)
  ))
}

# With the empirical density and one binary tailoring variable, integrate and CE
# are the same estimator. One printed integrate row differs from its CE row.
explain_misprint <- function(cells) {
  key <- function(method) paste(cells$scenario, cells$n, method, cells$term, cells$measure)
  twin <- match(key(sub("^integrate", "ce", cells$method)), key(cells$method))
  misprinted <- !cells$agrees & cells$stages == 2 & cells$agrees[twin] & abs(cells$ours - cells$ours[twin]) < 1e-8
  cells$cause <- ifelse(misprinted, "the printed row should equal the printed CE row, as ours does", "")
  cells
}
