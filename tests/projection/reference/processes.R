# Makes processes_series.csv and processes_values.csv: run `Rscript processes.R` in this folder.
# The stored files come from R 4.2.2, StMoMo 0.4.1 and forecast 8.20. The indices are fitted to
# StMoMo's EWMaleData (England and Wales males, from the Human Mortality Database).

suppressMessages({
  library(StMoMo)
  library(forecast)
})
set.seed(1)

ages <- 55:89
weights <- genWeightMat(ages, EWMaleData$years, clip = 3)
fitted <- lapply(
  list(lc = lc(), apc = apc(), m7 = m7(link = "log")),
  fit, data = EWMaleData, ages.fit = ages, wxt = weights, verbose = FALSE
)
without <- function(x, times) replace(x, times, NA)
long <- cumsum(arima.sim(list(ar = 0.6, ma = 0.4), 170) - 0.5)
series <- list(
  lc_kt = fitted$lc$kt[1, ], apc_kt = fitted$apc$kt[1, ], apc_gc = fitted$apc$gc,
  m7_k1 = fitted$m7$kt[1, ], m7_k2 = fitted$m7$kt[2, ], m7_k3 = fitted$m7$kt[3, ],
  m7_gc = fitted$m7$gc,
  lc_gaps = without(fitted$lc$kt[1, ], c(2, 20:22, 50)),
  m7_gc_gaps = without(fitted$m7$gc, c(30, 48:49, 81)),
  short = fitted$lc$kt[1, 43:51], long = long, long_gaps = without(long, 120:121)
)
series <- lapply(series, function(x) signif(as.vector(x), 10))
writeLines(
  paste(names(series), sapply(series, paste, collapse = ","), sep = ","), "processes_series.csv"
)

steps <- c(1, 2, 10, 50)
rows <- list()
record <- function(name, process, label, quantity, values) {
  text <- paste(signif(as.vector(values), 9), collapse = " ")
  rows[[length(rows) + 1]] <<- data.frame(series = name, process, label, quantity, values = text)
}
record_arima <- function(name, process, model) {
  ahead <- forecast(model, h = 50, level = 95)
  add <- function(quantity, values) record(name, process, ahead$method, quantity, values)
  add("coefficients", c(coef(model), model$sigma2))
  add("mean", ahead$mean[steps])
  add("sd", (ahead$upper - ahead$mean)[steps] / qnorm(0.975))
  add("last_residuals", tail(residuals(model), 4))
}
# StMoMo cuts off the trailing NA, and nothing else.
trimmed <- lapply(series, function(x) x[seq_len(max(which(!is.na(x))))])

fixed <- list(
  lc_kt = c("0,1,0,1", "1,1,0,1", "1,1,0,0", "0,1,1,1", "2,1,2,1", "0,2,2,1", "1,2,0,1"),
  apc_gc = c("1,1,0,1", "1,1,1,1", "3,1,0,0", "0,0,0,1"),
  m7_k2 = c("1,1,0,1", "0,1,3,1"),
  m7_gc = c("1,1,0,1", "1,0,0,1", "2,0,0,0", "2,0,0,1", "1,0,1,1"),
  lc_gaps = c("0,1,0,1", "1,1,0,1", "1,1,1,1", "0,2,1,1"),
  m7_gc_gaps = c("1,1,0,1", "2,0,0,1", "0,1,2,0")
)
for (name in names(fixed)) {
  for (process in fixed[[name]]) {
    terms <- as.integer(strsplit(process, ",")[[1]])
    model <- Arima(trimmed[[name]], terms[1:3], include.constant = terms[4] == 1 && terms[2] < 2)
    record_arima(name, process, model)
  }
}
for (name in names(series)) {
  for (criterion in c("aicc", "aic", "bic")) {
    record_arima(name, criterion, auto.arima(trimmed[[name]], ic = criterion))
  }
}

indices <- do.call(rbind, series[c("m7_k1", "m7_k2", "m7_k3")])
colnames(indices) <- EWMaleData$years
indices[, 40:41] <- NA
walk <- mrwd(indices)
ahead <- StMoMo:::forecast.mrwd(walk, h = 50, level = 95)
record("m7", "mrwd", "", "covariance", walk$sigma)
record("m7", "mrwd", "", "mean", ahead$mean[, steps])
record("m7", "mrwd", "", "sd", (ahead$upper[, steps, 1] - ahead$mean[, steps]) / qnorm(0.975))

write.csv(do.call(rbind, rows), "processes_values.csv", row.names = FALSE)
