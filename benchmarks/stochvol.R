# Arguments: data file, draws file, number of draws, seed, sampler. Prints the seconds spent sampling.
# stochvol's default priors are jaxts's. Keeping only the last state saves it time.
arguments <- commandArgs(trailingOnly = TRUE)
y <- scan(arguments[1], quiet = TRUE)
invisible(loadNamespace("stochvol"))
set.seed(as.integer(arguments[4]))
sampler <- getExportedValue("stochvol", arguments[5])
seconds <- system.time(
  fit <- sampler(y, draws = as.integer(arguments[3]), burnin = 500, keeptime = "last", quiet = TRUE)
)[["elapsed"]]
extra <- list(svtsample = "nu", svlsample = "rho")[[arguments[5]]]
draws <- as.matrix(stochvol::para(fit))[, c("mu", "phi", "sigma", extra)]
write.table(draws, arguments[2], row.names = FALSE, col.names = FALSE)
cat(seconds)
