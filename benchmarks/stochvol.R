# Arguments: data file, draws file, number of draws, seed. Prints the seconds spent sampling.
# stochvol's default priors are jaxts's. Keeping only the last state saves it time.
arguments <- commandArgs(trailingOnly = TRUE)
y <- scan(arguments[1], quiet = TRUE)
invisible(loadNamespace("stochvol"))
set.seed(as.integer(arguments[4]))
seconds <- system.time(
  fit <- stochvol::svsample(y, draws = as.integer(arguments[3]), burnin = 500,
                            keeptime = "last", quiet = TRUE)
)[["elapsed"]]
draws <- as.matrix(stochvol::para(fit))[, c("mu", "phi", "sigma")]
write.table(draws, arguments[2], row.names = FALSE, col.names = FALSE)
cat(seconds)
