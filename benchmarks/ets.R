# Arguments: a collection in long form, its period, and the number of cores. Fits ets to every
# series, and prints the seconds taken and the mean MASE.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(forecast))
table <- read.csv(arguments[1])
period <- as.integer(arguments[2])
one <- function(rows) {
  y <- ts(rows$value[rows$part == "train"], frequency = period)
  actual <- rows$value[rows$part == "test"]
  future <- forecast(ets(y), h = length(actual), PI = FALSE)$mean
  mean(abs(future - actual)) / mean(abs(diff(y, period)))
}
series <- split(table, table$series)
seconds <- system.time(
  errors <- parallel::mclapply(series, one, mc.cores = as.integer(arguments[3]))
)[["elapsed"]]
cat(seconds, mean(unlist(errors)))
