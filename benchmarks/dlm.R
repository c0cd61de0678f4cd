# Arguments: data file, draws file, number of draws, seed, and the shape and rate of the gamma
# prior on every precision. Fits a trend and four seasons, and prints the seconds spent sampling.
arguments <- commandArgs(trailingOnly = TRUE)
y <- scan(arguments[1], quiet = TRUE)
suppressMessages(library(dlm))
set.seed(as.integer(arguments[4]))
shape <- as.numeric(arguments[5])
rate <- as.numeric(arguments[6])
burnin <- 500
start <- var(diff(y)) / 16
model <- dlmModPoly(2, dV = start, dW = c(start, start)) + dlmModSeas(4, dV = 0, dW = c(start, 0, 0))
seconds <- system.time(
  fit <- dlmGibbsDIG(y, model, shape.y = shape, rate.y = rate, shape.theta = shape,
                     rate.theta = rate, n.sample = as.integer(arguments[3]) + burnin, ind = 1:3,
                     save.states = FALSE, progressBar = FALSE)
)[["elapsed"]]
write.table(cbind(fit$dV, fit$dW)[-seq_len(burnin), ], arguments[2], row.names = FALSE, col.names = FALSE)
cat(seconds)
