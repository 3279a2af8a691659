# Fills CSV tables by a peer, on one thread, and writes the CPU seconds beside each result.
# Rscript table_peers.R forest|cart DRAWS FILE...
suppressMessages({library(ranger); library(mice)})

# missForest's loop: start from means and modes, then refill the columns, fewest blanks first.
forest <- function(table, draws) {
  blank <- is.na(table)
  for (j in seq_along(table)) {
    column <- table[[j]]
    table[blank[, j], j] <-
      if (is.factor(column)) names(which.max(base::table(column))) else mean(column, na.rm = TRUE)
  }
  for (round in 1:4) for (j in order(colSums(blank))) if (any(blank[, j])) {
    given <- !blank[, j]
    trees <- ranger(x = table[given, -j, drop = FALSE], y = table[given, j], num.trees = 100,
                    num.threads = 1, verbose = FALSE)
    table[!given, j] <- predict(trees, table[!given, -j, drop = FALSE], num.threads = 1)$predictions
  }
  table
}

# By default mice leaves a collinear column unfilled, which could not be scored.
cart <- function(table, draws) {
  imputed <- mice(table, m = draws, method = "cart", printFlag = FALSE, remove.collinear = FALSE)
  complete(imputed, "long")[, names(table)]
}

arguments <- commandArgs(TRUE)
for (file in arguments[-(1:2)]) {
  set.seed(1)
  table <- read.csv(file, stringsAsFactors = TRUE, na.strings = "")
  used <- system.time(filled <- suppressWarnings(get(arguments[1])(table, as.integer(arguments[2]))))
  write.csv(filled, paste0(file, ".filled"), row.names = FALSE)
  writeLines(format(used[[1]] + used[[2]]), paste0(file, ".seconds"))
}
