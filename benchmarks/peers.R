# Rscript peers.R clogit|glmmTMB|stan_clogit TABLE.csv NUMBER_OF_RANDOM_SLOPES
# The clock leaves out loading the package and reading the table.
args <- commandArgs(trailingOnly = TRUE)
table <- read.csv(args[2])
terms <- grep("^x", names(table), value = TRUE)
slopes <- sprintf("(0 + %s | id)", head(terms, as.integer(args[3])))
seconds <- function(expression) system.time(expression)[["elapsed"]]

if (args[1] == "clogit") {
  library(survival)
  formula <- reformulate(c(terms, "strata(stratum)", "offset(shift)"), "used")
  # With one used point a stratum, Breslow's method is exact, and it is the fastest.
  time <- Inf
  for (i in 1:3) time <- min(time, seconds(fit <- clogit(formula, table, method = "breslow")))
  cat(sprintf('{"seconds": %f, "first": %.10g}\n', time, coef(fit)[1]))
} else if (args[1] == "glmmTMB") {
  library(glmmTMB)
  # The Poisson trick of Muff, Signer & Fieberg (2020): each stratum's intercept has a large, fixed variance.
  formula <- reformulate(c("0", terms, "(1 | stratum)", slopes, "offset(shift)"), "used")
  time <- seconds(fit <- glmmTMB(
    formula, table, family = poisson,
    map = list(theta = factor(c(NA, seq_along(slopes)))), start = list(theta = c(log(1e3), rep(0, length(slopes))))
  ))
  cat(sprintf('{"seconds": %f, "first": %.10g}\n', time, fixef(fit)$cond[1]))
} else {
  library(rstanarm)
  formula <- reformulate(c(terms, slopes), "used")
  time <- seconds(fit <- stan_clogit(
    formula, data = table, strata = stratum, prior = normal(0, 100), prior_covariance = decov(scale = 1 / 0.9986),
    chains = 2, cores = 2, warmup = 400, iter = 1400, seed = 1, refresh = 0
  ))
  ess <- min(apply(as.array(fit), 3, rstan::ess_bulk), na.rm = TRUE)
  cat(sprintf('{"compile": 0, "sampling": %f, "ess": %f}\n', time, ess))
}
