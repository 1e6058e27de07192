# Times DBKGrad's cross-validated graduation of English and Welsh males.
# Arguments: the path of dbkGrad.R, the first and last age, the first and last year.
arguments <- commandArgs(trailingOnly = TRUE)
library(minpack.lm)
source(arguments[1])
ends <- as.integer(arguments[-1])
invisible(suppressMessages(loadNamespace("StMoMo")))
data <- StMoMo::central2initial(StMoMo::EWMaleData)
rates <- (data$Dxt / data$Ext)[as.character(ends[1]:ends[2]), as.character(ends[3]:ends[4])]
time <- system.time(utils::capture.output(
  fit <- dbkGrad(rates, cvhx = TRUE, cvhy = TRUE, adaptx = "a", adapty = "a")
))
cat(time[["elapsed"]], format(fit$cvRSS, digits = 15), "\n")
