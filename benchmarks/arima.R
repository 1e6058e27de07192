# The R side of arima.py. A file of series has one a line, with commas between the values.
#
#   arima.R indices DATA SEED    print the period and cohort indices of StMoMo fits
#   arima.R answers FILE         print forecast's model, mean and standard error 50 years on
#   arima.R time FILE            print auto.arima's seconds a series

suppressMessages(library(StMoMo))
arguments <- commandArgs(trailingOnly = TRUE)

read_series <- function(file) {
  lapply(strsplit(readLines(file), ","), function(text) {
    values <- suppressWarnings(as.numeric(text))
    values[seq_len(max(which(!is.na(values))))]
  })
}

read_hmd <- function(folder, file, sex) {
  table <- read.table(file.path(folder, file), skip = 2, header = TRUE, na.strings = ".")
  matrix(table[[sex]], nrow = 111, dimnames = list(0:110, unique(table$Year)))
}

indices <- function(folder, seed) {
  populations <- list(EWMaleData[c("Dxt", "Ext")])
  for (country in file.path(folder, "hmd", c("BEL", "CAN", "ISL", "JPN", "KOR", "TWN", "USA"))) {
    for (sex in c("Female", "Male")) {
      exposures <- read_hmd(country, "Exposures_1x1.txt", sex)
      deaths <- if (file.exists(file.path(country, "Deaths_1x1.txt"))) {
        read_hmd(country, "Deaths_1x1.txt", sex)
      } else {
        read_hmd(country, "Mx_1x1.txt", sex) * exposures
      }
      populations <- c(populations, list(list(Dxt = deaths, Ext = exposures)))
    }
  }
  set.seed(seed)
  for (data in rep(populations, 2)) {
    years <- tail(as.integer(colnames(data$Dxt)), sample(25:70, 1))
    years <- head(years, length(years) - sample(0:5, 1))
    ages <- sample(50:65, 1):89
    cells <- function(table) table[as.character(ages), as.character(years)]
    for (model in list(lc(), cbd(link = "log"), apc(), m7(link = "log"))) {
      result <- suppressWarnings(fit(
        model, Dxt = cells(data$Dxt), Ext = cells(data$Ext), ages = ages, years = years,
        wxt = genWeightMat(ages, years, clip = 3), verbose = FALSE
      ))
      for (index in c(asplit(result$kt, 1), if (!is.null(result$gc)) list(result$gc))) {
        writeLines(paste(sprintf("%.10g", index), collapse = ","))
      }
    }
  }
}

answers <- function(file) {
  orders <- list(c(1, 1, 0), c(0, 1, 1), c(1, 1, 1), c(0, 2, 2), c(1, 0, 0), c(2, 0, 0), NULL)
  cat("series;process;label;mean;sd\n")
  series <- read_series(file)
  for (i in seq_along(series)) {
    for (order in orders) {
      model <- try(silent = TRUE, if (is.null(order)) {
        forecast::auto.arima(series[[i]])
      } else {
        forecast::Arima(series[[i]], order, include.constant = TRUE)
      })
      if (inherits(model, "try-error")) next
      ahead <- forecast::forecast(model, h = 50, level = 95)
      sd <- (ahead$upper[50] - ahead$mean[50]) / qnorm(0.975)
      process <- if (is.null(order)) "auto" else paste(order, collapse = ",")
      cat(sprintf("%d;%s;%s;%.10g;%.10g\n", i - 1, process, ahead$method, ahead$mean[50], sd))
    }
  }
}

time <- function(file) {
  series <- read_series(file)
  forecast::auto.arima(series[[1]])
  cat(system.time(lapply(series, forecast::auto.arima))[["elapsed"]] / length(series))
}

do.call(arguments[1], as.list(arguments[-1]))
