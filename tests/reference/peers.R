# Simulates peers_input.csv, and stores what clubSandwich and estimatr make of it in peers_output.json.
# Run from this folder: Rscript peers.R
suppressPackageStartupMessages({
  library(clubSandwich)
  library(estimatr)
})
set.seed(20)

simulate <- function(trial, control, treated, sizes) {
  block <- rep(seq_along(control), control + treated)
  treat <- unlist(Map(function(m0, m1) sample(rep(0:1, c(m0, m1))), control, treated))
  m <- length(block)
  j <- rep(seq_len(m), sizes[sample.int(length(sizes), m, replace = TRUE)])
  n <- length(j)
  x <- rnorm(m)[j] + rnorm(n)
  z <- rnorm(m)[j]
  y <- 2 + block[j] / 3 + treat[j] * (1 + x / 3) + x - z / 2 + rnorm(m)[j] + rnorm(n)
  # `lone` is a dummy for one cluster, which makes that cluster's CR2 adjustment singular.
  # `x_first` gives the first block its own slope.
  data.frame(
    trial, block = block[j], cluster = j, treat = treat[j], y = round(y, 3), x = round(x, 3), z = round(z, 3),
    w = round(runif(n, 0.5, 3), 2), lone = as.integer(j == 2), x_first = round(x, 3) * (block[j] == 1)
  )
}

write.csv(rbind(
  simulate("one_block", 8, 6, 1:6),
  simulate("blocks", c(4, 5), c(5, 3), 1:6),
  simulate("pairs", rep(1, 8), rep(1, 8), 1:6),
  simulate("rows", c(5, 4), c(4, 7), 1)
), "peers_input.csv", row.names = FALSE, quote = FALSE)
trials <- split(read.csv("peers_input.csv"), ~trial)

cases <- list()
record <- function(peer, trial, model, covariates, weighted, cov_type, estimate, std_err, df, options = NULL) {
  options <- c(options, list(weights = if (weighted) "w"))
  cases[[length(cases) + 1]] <<- list(
    peer = peer, trial = trial, model = model, covariates = I(covariates), options = options, cov_type = cov_type,
    expected = unname(c(estimate, std_err, df))
  )
}

# Each model as a regression whose first coefficient is the effect.
regression <- function(d, model, covariates, weighted) {
  u <- if (weighted) d$w else rep(1, nrow(d))
  blocks <- outer(d$block, unique(d$block), "==") * 1
  x <- as.matrix(d[covariates])
  if (model == "RatioATE") {
    q <- colSums(u * blocks) / sum(u)
    z <- cbind(d$treat, d$treat * sweep(blocks, 2, q)[, -1], blocks, x)
  } else if (model == "FixedEffectsATE") {
    z <- cbind(d$treat, blocks, x)
  } else {
    count <- function(...) ave(d$cluster, ..., FUN = function(j) length(unique(j)))
    u <- u * count(d$block) / count(d$block, d$treat)
    z <- cbind(d$treat, 1, x)
  }
  colnames(z) <- paste0("c", seq_len(ncol(z)))
  data.frame(y = d$y, cluster = d$cluster, u = u, z)
}

grid <- list(
  c("blocks", "RatioATE"), c("blocks", "FixedEffectsATE"), c("blocks", "HajekATE"),
  c("pairs", "FixedEffectsATE"), c("pairs", "HajekATE"), c("rows", "RatioATE")
)
adjustments <- list(character(), c("x", "z"), c("x", "lone"), c("x", "x_first"))
for (cell in grid) for (covariates in adjustments) for (weighted in c(FALSE, TRUE)) {
  d <- regression(trials[[cell[1]]], cell[2], covariates, weighted)
  f <- reformulate(c("0", grep("^c[0-9]", names(d), value = TRUE)), "y")
  test <- coef_test(lm(f, d, weights = u), vcov = "CR2", cluster = d$cluster, coefs = "c1")
  record("clubSandwich", cell[1], cell[2], covariates, weighted, "CR2", test$beta, test$SE, test$df_Satt)
  if (identical(covariates, c("x", "z"))) for (cov_type in c("CR1", "CR2")) {
    fit <- lm_robust(f, d, weights = u, clusters = cluster, se_type = if (cov_type == "CR1") "stata" else "CR2")
    record("lm_robust", cell[1], cell[2], covariates, weighted, cov_type, coef(fit)[1], fit$std.error[1], fit$df[1])
  }
}

for (weighted in c(FALSE, TRUE)) {
  d <- transform(trials$one_block, u = if (weighted) w else 1)
  fit <- lm_lin(y ~ treat, ~ x + z, d, weights = u, clusters = cluster, se_type = "CR2")
  record(
    "lm_lin", "one_block", "ModelAssistedATE", c("x", "z"), weighted, "CR2",
    coef(fit)[2], fit$std.error[2], fit$df[2], list(level = "individual")
  )
}

# Imai, King and Nall's variance on pairs of clusters; Neyman's on blocks of rows.
fits <- list(
  pairs = difference_in_means(y ~ treat, trials$pairs, blocks = block, clusters = cluster),
  rows = difference_in_means(y ~ treat, trials$rows, blocks = block)
)
for (trial in names(fits)) {
  fit <- fits[[trial]]
  record("difference_in_means", trial, "RatioATE", character(), FALSE, "design", coef(fit), fit$std.error, fit$df)
}

json <- function(x) jsonlite::toJSON(x, auto_unbox = TRUE, digits = NA, null = "null")
versions <- lapply(c(R = "base", clubSandwich = "clubSandwich", estimatr = "estimatr"), packageDescription, fields = "Version")
writeLines(c(
  paste0('{"versions":', json(versions), ',"cases":['), paste(sapply(cases, json), collapse = ",\n"), "]}"
), "peers_output.json")
