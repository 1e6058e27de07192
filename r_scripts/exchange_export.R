# Whole StMoMo objects for the user, built from plain values. They must outlive this session, so
# none may refer to the environment of these scripts. What StMoMo has no place for, such as the
# widths of age groups, travels in the attribute "pystmomo".

#' A copy of the function `f` that holds the values it uses, and sees only base R beyond them.
#'
#' Functions that StMoMo made stay as they are, but with their arguments evaluated: an unevaluated
#' one would keep hold of its caller.
exchange_detach <- function(f) {
  if (!is.function(f)) return(f)
  frame <- environment(f)
  if (!identical(parent.env(frame), bridge_environment())) {
    as.list(frame)
    return(f)
  }
  used <- setdiff(intersect(all.names(body(f)), ls(frame)), names(formals(f)))
  environment(f) <- list2env(mget(used, frame), parent = baseenv())
  f
}

#' An age function that looks up `values`, which were worked out for the ages `labels`.
exchange_age_function <- function(values, labels) {
  function(x, ages) {
    if (length(ages) != length(labels) || any(ages != labels)) {
      stop(
        "This age function came from Python as values at ages ", min(labels), " to ", max(labels),
        ". Fit those ages, or export the model again with ages=.", call. = FALSE
      )
    }
    values[match(x, labels)]
  }
}

#' A constraint that changes nothing or, given a `refusal`, stops with it.
exchange_constraint <- function(refusal) {
  function(ax, bx, kt, b0x, gc, wxt, ages) {
    if (!is.null(refusal)) stop(refusal, call. = FALSE)
    list(ax = ax, bx = bx, kt = kt, b0x = b0x, gc = gc)
  }
}

#' The StMoMo model that `spec` describes. See gapc_model().
exchange_model <- function(spec) {
  model <- gapc_model(spec)
  if (spec$name == "GAPC") {
    stored <- function(factor) {
      if (!is.numeric(factor)) return(gapc_age_function(factor))
      exchange_age_function(factor, spec$ages)
    }
    if (model$N > 0) model$periodAgeFun <- do.call(c, lapply(spec$period, stored))
    model["cohortAgeFun"] <- list(stored(spec$cohort))
    model$constFun <- exchange_constraint(spec$refusal)
  }
  if (is.list(model$periodAgeFun)) model$periodAgeFun <- lapply(model$periodAgeFun, exchange_detach)
  for (name in c("cohortAgeFun", "constFun")) model[name] <- list(exchange_detach(model[[name]]))
  model
}

#' `values` with these dimnames, or NULL if there are no values.
exchange_labelled <- function(values, ...) {
  if (!is.null(values)) array(values, dim(values), lapply(list(...), as.character))
}

#' A StMoMoData object from a list of its fields.
exchange_data <- function(data, extra) {
  data[c("Dxt", "Ext")] <- lapply(data[c("Dxt", "Ext")], exchange_labelled, data$ages, data$years)
  structure(data, class = "StMoMoData", pystmomo = extra)
}

#' A fitStMoMo object: that of gapc_restore(), with its `data` and its `measures` of fit.
#'
#' It has no fittingModel, which no function of StMoMo reads.
exchange_fit <- function(fit, data, measures, extra) {
  restored <- unclass(gapc_restore(fit))
  restored$model <- exchange_model(fit$model)
  rest <- list(data = data, fittingModel = NULL, fail = FALSE, call = quote(pystmomo()))
  kind <- c(if (inherits(restored$model, "rh")) "fitrh", "fitStMoMo")
  structure(c(restored, measures, rest), class = kind, pystmomo = extra)
}

#' A bootStMoMo object from the fit and a list of each replicate's parameters.
exchange_bootstrap <- function(fit, replicates, type, death_type, extra) {
  shared <- fit[c("model", "ax", "bx", "kt", "b0x", "gc", "oxt", "ages", "years", "cohorts")]
  minimal <- function(parameters) {
    for (name in names(Filter(Negate(is.null), parameters))) shared[[name]][] <- parameters[[name]]
    structure(shared, class = "fitStMoMo")
  }
  structure(
    list(
      bootParameters = lapply(replicates, minimal), model = fit, type = type,
      deathType = death_type, call = quote(pystmomo())
    ),
    class = "bootStMoMo", pystmomo = extra
  )
}

#' As much of a fitted ARIMA model as StMoMo prints, from a name such as "ARIMA(1,1,0) with drift".
#'
#' A projection does not keep the coefficients. Any other name is taken for a random walk.
exchange_arima <- function(name) {
  order <- as.integer(regmatches(name, regexec("ARIMA\\((\\d+),(\\d+),(\\d+)", name))[[1]][-1])
  if (!length(order)) order <- c(0L, 1L, 0L)
  constant <- c(drift = NA, intercept = NA)[c(grepl("drift", name), grepl("non-zero", name))]
  list(arma = c(order[1], order[3], 0L, 0L, 1L, order[2], 0L), coef = constant)
}

#' What a forecast and a simulation have in common, with the indices `kt` and `gc` described.
exchange_projection <- function(x, kt, gc) {
  walks <- all(startsWith(as.character(x$kt$processes), "random walk"))
  if (!is.null(kt)) {
    models <- if (!walks) list(models = lapply(x$kt$processes, exchange_arima))
    kt <- c(kt, list(model = models, years = x$kt$labels))
  }
  if (!is.null(gc)) {
    gc <- c(gc, list(model = exchange_arima(x$gc$processes[[1]]), cohorts = x$gc$labels))
  }
  list(
    ages = x$ages, years = x$years, kt = kt, gc = gc,
    oxt = exchange_labelled(x$oxt, x$ages, x$years), model = x$model, jumpchoice = x$jump_off,
    kt.method = if (walks) "mrwd" else "iarima", call = quote(pystmomo())
  )
}

#' Add StMoMo's `suffix` to the names of a projection's indices and offset.
exchange_suffixed <- function(projection, suffix) {
  renamed <- names(projection) %in% c("kt", "gc", "oxt")
  names(projection)[renamed] <- paste0(names(projection)[renamed], suffix)
  projection
}

#' A forStMoMo object.
exchange_forecast <- function(x, extra) {
  percents <- paste0(x$level, "%")
  kt <- if (!is.null(x$kt)) {
    terms <- seq_along(x$kt$processes)
    bounds <- lapply(x$kt[c("lower", "upper")], exchange_labelled, terms, x$kt$labels, percents)
    c(list(mean = exchange_labelled(x$kt$mean, terms, x$kt$labels)), bounds, list(level = x$level))
  }
  gc <- if (!is.null(x$gc)) {
    bounds <- lapply(x$gc[c("lower", "upper")], exchange_labelled, x$gc$labels, percents)
    c(list(mean = stats::setNames(x$gc$mean, x$gc$labels)), bounds, list(level = x$level))
  }
  rates <- list(
    rates = exchange_labelled(x$rates, x$ages, x$years),
    fitted = exchange_labelled(x$fitted, x$fitted_ages, x$fitted_years)
  )
  fields <- c(rates, exchange_suffixed(exchange_projection(x, kt, gc), ".f"))
  structure(fields, class = "forStMoMo", pystmomo = extra)
}

#' A simStMoMo object.
exchange_simulation <- function(x, extra) {
  paths <- seq_len(dim(x$rates)[3])
  kt <- if (!is.null(x$kt)) {
    list(sim = exchange_labelled(x$kt$sim, seq_along(x$kt$processes), x$kt$labels, paths))
  }
  gc <- if (!is.null(x$gc)) list(sim = exchange_labelled(x$gc$sim, x$gc$labels, paths))
  rates <- list(
    rates = exchange_labelled(x$rates, x$ages, x$years, paths),
    fitted = exchange_labelled(x$fitted, x$fitted_ages, x$fitted_years, paths)
  )
  fields <- c(rates, exchange_suffixed(exchange_projection(x, kt, gc), ".s"))
  # StMoMo's print() can count the indices only of a simulation that holds a single fit.
  if (!inherits(x$model, "fitStMoMo") && fields$kt.method == "iarima") fields$kt.method <- "ARIMA"
  structure(fields, class = "simStMoMo", pystmomo = extra)
}

#' The arguments, as a list.
exchange_list <- function(elements) elements
