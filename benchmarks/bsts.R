# Arguments: data file, draws file, number of sweeps and seed. The data are the series and then the
# covariates. Fits a trend, 52 seasons and a spike-and-slab regression at bsts's defaults, and prints
# the seconds spent sampling. The draws are the four standard deviations, without the first fifth.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.table(arguments[1])
suppressMessages(library(bsts))
parts <- AddSeasonal(AddLocalLinearTrend(list(), data$V1), data$V1, nseasons = 52)
count <- as.integer(arguments[3])
seconds <- system.time(
  fit <- bsts(V1 ~ ., parts, data = data, niter = count, ping = 0, seed = as.integer(arguments[4]))
)[["elapsed"]]
draws <- cbind(fit$sigma.obs, fit$sigma.trend.level, fit$sigma.trend.slope, fit$sigma.seasonal.52)
write.table(draws[-seq_len(count %/% 5), ], arguments[2], row.names = FALSE, col.names = FALSE)
cat(seconds)
