# Arguments: data file, draws file, number of draws, seed, case, and bssm's type of MCMC. The data
# are the counts and then the covariates. Prints the seconds spent sampling.
arguments <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(read.table(arguments[1]))
suppressMessages(library(bssm))
y <- data[, 1]
x <- data[, -1, drop = FALSE]
beta <- normal(rep(0, ncol(x)), 0, 10)
model <- switch(arguments[5],
  van = bsm_ng(
    y, sd_level = halfnormal(0.05, 1), sd_seasonal = 0, period = 12, beta = beta, xreg = x,
    distribution = "poisson", P1 = diag(100, 12)
  ),
  simulated = bsm_ng(
    y, sd_level = halfnormal(0.1, 1), sd_slope = halfnormal(0.01, 0.1), phi = halfnormal(5, 10),
    beta = beta, xreg = x, distribution = "negative binomial", P1 = diag(c(100, 0.01))
  ),
  polio = ar1_ng(
    y, rho = uniform(0.5, -0.9999, 0.9999), sigma = halfnormal(0.5, 1), mu = normal(0, 0, 10),
    beta = beta, xreg = x, distribution = "poisson"
  )
)
burnin <- as.integer(arguments[3]) %/% 5
seconds <- system.time(
  fit <- run_mcmc(model, iter = as.integer(arguments[3]) + burnin, burnin = burnin, particles = 10,
                  mcmc_type = arguments[6], seed = as.integer(arguments[4]), verbose = FALSE)
)[["elapsed"]]
draws <- fit$theta[rep(seq_along(fit$counts), fit$counts), ]
write.table(draws, arguments[2], row.names = FALSE, col.names = FALSE)
cat(seconds)
