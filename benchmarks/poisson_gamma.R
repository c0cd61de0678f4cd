# JAGS on the Poisson-gamma model, with the default priors of jaxts.
# Arguments: the counts, a file for the draws, the seed, the warm-up and the number of draws.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(rjags))
y <- scan(arguments[1], quiet = TRUE)
counts <- as.integer(arguments[3:5])
model <- "model {
  nu ~ dlnorm(log(3), 1 / 2^2)
  beta ~ dlnorm(0, 1 / 3^2)
  alpha ~ dlnorm(0, 1 / 2.5^2)
  x[1] ~ dgamma(nu, beta)
  for (t in 2:length(y)) {
    z[t] ~ dpois(alpha * x[t - 1])
    x[t] ~ dgamma(nu + z[t], beta + alpha)
  }
  for (t in 1:length(y)) { y[t] ~ dpois(x[t]) }
}"
start <- list(
  nu = 3, beta = 3 / mean(y), alpha = 1, x = y + 0.5,
  .RNG.name = "base::Mersenne-Twister", .RNG.seed = counts[1] + 1
)
chain <- jags.model(textConnection(model), list(y = y), start, n.adapt = 0, quiet = TRUE)
seconds <- system.time({
  adapt(chain, counts[2], end.adaptation = TRUE, progress.bar = "none")
  draws <- coda.samples(chain, c("nu", "beta", "alpha"), counts[3], progress.bar = "none")
})[["elapsed"]]
write.table(as.matrix(draws)[, c("nu", "beta", "alpha")], arguments[2], row.names = FALSE, col.names = FALSE)
cat(seconds)
