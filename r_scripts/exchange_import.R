# The plain values inside a user's R objects. Fields are read with [[ ]], since $ would accept
# part of another field's name.

#' The variable `name` of the user's workspace.
exchange_variable <- function(name) {
  value <- if (nzchar(name)) get0(name, globalenv())
  # Names such as fit and data belong to functions until the user's code has run.
  if (is.null(value) || is.function(value)) {
    stop_data(paste0(
      "R has no variable named '", name, "'. Run the R code that makes it first. ",
      "To read a file, use read_rds."
    ))
  }
  value
}

#' The object in an .rds file, which messages call `name`.
exchange_read_rds <- function(path, name) {
  refuse <- function(condition) {
    opening <- function() suppressWarnings(readChar(connection, 2, useBytes = TRUE))
    connection <- gzfile(path, "rb")
    on.exit(close(connection))
    if (identical(tryCatch(opening(), error = function(condition) ""), "RD")) {
      stop_data(paste0(
        name, " was written by R's save(), not by saveRDS(). In R, load() it and saveRDS() the ",
        "object; or load() it in a notebook and use from_r."
      ))
    }
    stop_data(paste0(
      name, " is damaged, or is not an .rds file. R says: ", gapc_one_line(condition),
      " Save it again with saveRDS()."
    ))
  }
  tryCatch(readRDS(path), error = refuse)
}

#' An object's classes and, if it is a list, its names and whether each element is a list too.
exchange_describe <- function(x) {
  if (!is.list(x)) return(list(classes = class(x), names = NULL))
  list(classes = class(x), names = names(x), nested = all(vapply(x, is.list, TRUE)))
}

#' One element of a list.
exchange_element <- function(x, name) x[[name]]

#' Doubles with no attribute but their dimensions; NULL stays NULL. A factor gives its labels.
exchange_numbers <- function(x) {
  if (is.null(x)) return(NULL)
  if (is.data.frame(x)) x <- as.matrix(x)
  structure(as.numeric(if (is.factor(x)) as.character(x) else x), dim = dim(x))
}

#' As exchange_numbers(), for ages, years or cohorts, which are always a vector.
exchange_labels <- function(x) as.vector(exchange_numbers(x))

#' The ages, years and attribute "pystmomo" of `x`, with the `rows` that may mark groups of ages.
exchange_read_grid <- function(x, rows = NULL) {
  list(
    ages = exchange_labels(x[["ages"]]), years = exchange_labels(x[["years"]]), rows = rows,
    extra = attr(x, "pystmomo")
  )
}

#' The first string of `x`, or "".
exchange_text <- function(x) if (length(x) && !is.na(x[[1]])) as.character(x[[1]]) else ""

#' A StMoMoData object's labels and, unless left out, its numbers.
exchange_read_data <- function(x, numbers = TRUE) {
  c(
    exchange_read_grid(x, rownames(x[["Dxt"]])),
    if (numbers) list(Dxt = exchange_numbers(x[["Dxt"]]), Ext = exchange_numbers(x[["Ext"]])),
    sapply(c("type", "series", "label"), function(name) exchange_text(x[[name]]), simplify = FALSE)
  )
}

#' What a demogdata object holds: its type, and the names of its series.
exchange_demography_series <- function(x) {
  list(type = exchange_text(x[["type"]]), series = names(x[["rate"]]))
}

#' One series of a demogdata object. Only the names of its rows mark open and grouped ages.
exchange_read_demography <- function(x, series) {
  rates <- x[["rate"]][[series]]
  list(
    ages = exchange_labels(x[["age"]]), years = exchange_labels(x[["year"]]),
    rows = rownames(rates), label = exchange_text(x[["label"]]),
    rates = exchange_numbers(rates), exposures = exchange_numbers(x[["pop"]][[series]])
  )
}

#' A model's link and terms. An age factor is "NP", "1" or "function".
exchange_read_model <- function(model) {
  kind <- function(factor) if (is.function(factor)) "function" else factor
  cohort <- model[["cohortAgeFun"]]
  list(
    link = model[["link"]], static = isTRUE(model[["staticAgeFun"]] == TRUE),
    period = vapply(model[["periodAgeFun"]], kind, "", USE.NAMES = FALSE),
    cohort = if (!is.null(cohort)) kind(cohort), approximate = inherits(model, "rh")
  )
}

#' The values at `ages` of each period age factor and then of the cohort's; 1 unless a function.
exchange_age_values <- function(model, ages) {
  values <- function(f) vapply(ages, function(x) if (is.function(f)) f(x, ages) else 1, 0)
  lapply(c(unname(as.list(model[["periodAgeFun"]])), list(model[["cohortAgeFun"]])), values)
}

#' What a model's constraint makes of the parameters `p`, or NULL if it cannot be run.
exchange_try_constraint <- function(model, p, wxt, ages, years) {
  cells <- list(Dxt = wxt, Ext = wxt, oxt = wxt, wxt = wxt, ages = ages, years = years)
  p <- gapc_restore(list(model = list(name = "APC", link = "log"), cells = cells, parameters = p))
  tryCatch(
    {
      moved <- suppressWarnings(model[["constFun"]](p$ax, p$bx, p$kt, p$b0x, p$gc, p$wxt, ages))
      lapply(gapc_parameters(moved), exchange_numbers)
    },
    error = function(condition) NULL
  )
}

#' A fit's cells, parameters and measures, or `failed` if it has no estimates.
#'
#' `data_ages` and `data_years` label Dxt and Ext, which StMoMo leaves in the order of its data
#' whatever the order of ages.fit and years.fit.
exchange_read_fit <- function(x) {
  if (isTRUE(x[["fail"]])) return(list(failed = TRUE))
  fields <- c("Dxt", "Ext", "oxt", "wxt", "loglik", "deviance", "npar")
  whole <- !is.null(x[["Dxt"]]) && !all(is.na(x[["Dxt"]]))
  c(
    exchange_read_grid(x),
    sapply(fields, function(name) exchange_numbers(x[[name]]), simplify = FALSE),
    list(
      failed = FALSE, whole = whole, converged = isTRUE(x[["conv"]]),
      parameters = lapply(gapc_parameters(x), exchange_numbers),
      data = if (!is.null(x[["data"]])) exchange_read_data(x[["data"]], numbers = FALSE),
      data_ages = exchange_numbers(rownames(x[["Dxt"]])),
      data_years = exchange_numbers(colnames(x[["Dxt"]]))
    )
  )
}

#' StMoMo's own fitted rates and unscaled residuals.
exchange_read_fitted <- function(x) {
  residuals <- suppressWarnings(stats::residuals(x, scale = FALSE))$residuals
  lapply(list(rates = stats::fitted(x, type = "rates"), residuals = residuals), exchange_numbers)
}

#' A bootstrap's options, and each kind of parameter of all replicates; NA where a refit failed.
exchange_read_bootstrap <- function(x) {
  stacked <- function(base, name) {
    if (is.null(base)) return(NULL)
    one <- function(replicate) {
      values <- replicate[[name]]
      if (length(values) == length(base)) as.numeric(values) else rep(NA_real_, length(base))
    }
    unlist(lapply(x[["bootParameters"]], one), use.names = FALSE)
  }
  base <- gapc_parameters(x[["model"]])
  list(
    n = length(x[["bootParameters"]]), kind = exchange_text(x[["type"]]),
    deaths = exchange_text(x[["deathType"]]), extra = attr(x, "pystmomo"),
    parameters = Map(stacked, base, names(base))
  )
}

#' The order and constant of a fitted ARIMA model, with the length of its series.
exchange_read_arima <- function(model) {
  order <- model$arma[c(1, 6, 2)]
  list(order = order, constant = gapc_has_constant(model), length = length(model[["x"]]))
}

#' The options in a projection's call, for a simulation from a bootstrap, which keeps no processes.
#'
#' NULL if one of them was given by a variable, whose value at the time is not known.
exchange_read_call <- function(call) {
  wanted <- c(
    "kt.order", "kt.include.constant", "kt.lookback", "ic",
    "gc.order", "gc.include.constant", "gc.lookback"
  )
  given <- as.list(call)[intersect(names(call), wanted)]
  literal <- mget(c("c", "rep", "matrix", "rbind", "cbind", ":", "(", "T", "F"), baseenv())
  plain <- function(value) if (is.matrix(value)) as.vector(t(value)) else value
  tryCatch(
    list(given = lapply(given, function(code) plain(eval(code, literal, emptyenv())))),
    error = function(condition) NULL
  )
}

#' A forecast's or simulation's rates and indices, and the processes behind them.
exchange_read_projection <- function(x) {
  simulated <- inherits(x, "simStMoMo")
  part <- function(name) x[[paste0(name, if (simulated) ".s" else ".f")]]
  index <- function(index, labels) {
    if (is.null(index)) return(NULL)
    values <- if (simulated) "sim" else "mean"
    fields <- c(values = values, upper = "upper", level = "level", labels = labels)
    lapply(fields, function(name) exchange_numbers(index[[name]]))
  }
  period <- part("kt")[["model"]]
  cohort <- part("gc")[["model"]]
  c(exchange_read_grid(x), list(
    rates = exchange_numbers(x[["rates"]]), offset = exchange_numbers(part("oxt")),
    kt = index(part("kt"), "years"), gc = index(part("gc"), "cohorts"),
    jump_off = exchange_text(x[["jumpchoice"]]), method = exchange_text(x[["kt.method"]]),
    names = gapc_process_names(period, cohort), period_length = ncol(period[["x"]]),
    period = lapply(period[["models"]], exchange_read_arima),
    cohort = if (!is.null(cohort)) exchange_read_arima(cohort),
    call = exchange_read_call(x[["call"]])
  ))
}
