# StMoMo's models and fits, built from the plain values that Python sends.

#' The StMoMo model that `spec` describes: a list of its Python class's name and options.
gapc_model <- function(spec) {
  link <- spec$link
  switch(spec$name,
    LeeCarter = StMoMo::lc(link, const = spec$constraint),
    RenshawHaberman = StMoMo::rh(link, gapc_age_function(spec$cohort_age), spec$approx_constraint),
    APC = StMoMo::apc(link),
    CBD = StMoMo::cbd(link),
    M6 = StMoMo::m6(link),
    M7 = StMoMo::m7(link),
    M8 = StMoMo::m8(link, xc = spec$xc),
    Plat = plat(link, spec$reduced),
    GAPC = gapc_custom_model(spec)
  )
}

#' A user's own model, without its constraint, which is Python code.
gapc_custom_model <- function(spec) {
  factors <- c(spec$period, list(spec$cohort))
  if ("free" %in% Filter(is.character, factors) && any(vapply(factors, is.numeric, TRUE))) {
    stop_data("StMoMo cannot mix 'free' age factors with age functions: use engine='native'.")
  }
  period <- if (length(spec$period)) lapply(spec$period, gapc_age_function, spec$ages)
  StMoMo::StMoMo(spec$link, spec$static, period, gapc_age_function(spec$cohort, spec$ages))
}

#' StMoMo's form of an age factor: NULL, "1", "NP", or a function that looks up stored values.
gapc_age_function <- function(factor, labels = NULL) {
  if (is.null(factor)) return(NULL)
  if (is.character(factor)) return(c(constant = "1", free = "NP")[[factor]])
  force(labels)
  function(x, ages) factor[match(x, labels)]
}

#' The model of Plat (2009), with three period terms or, if `reduced`, the first two.
#'
#' The constraint takes the least-squares parabola out of the cohort index. With u the centred year
#' and y the centred age, the centred cohort is u - y, and a parabola in it splits into parts that
#' the other terms absorb. Each period index is then centred.
plat <- function(link = "log", reduced = FALSE) {
  younger <- function(x, ages) mean(ages) - x
  young_only <- function(x, ages) pmax(mean(ages) - x, 0)
  constrain <- function(ax, bx, kt, b0x, gc, wxt, ages) {
    centred <- function(n) seq_len(n) - (n + 1) / 2
    y <- centred(length(ages))
    u <- centred(ncol(kt))
    powers <- outer(centred(length(gc)), 0:2, "^")
    known <- !is.na(gc)
    f <- qr.solve(powers[known, ], gc[known])
    gc <- gc - drop(powers %*% f)
    ax <- ax + f[1] - f[2] * y + f[3] * y^2
    kt[1, ] <- kt[1, ] + f[2] * u + f[3] * u^2
    kt[2, ] <- kt[2, ] + 2 * f[3] * u
    level <- rowMeans(kt, na.rm = TRUE)
    list(ax = ax + drop(bx %*% level), bx = bx, kt = kt - level, b0x = b0x, gc = gc)
  }
  period <- if (reduced) list("1", younger) else list("1", younger, young_only)
  StMoMo::StMoMo(link, TRUE, period, cohortAgeFun = "1", constFun = constrain)
}

#' A fitStMoMo object from `fit`, a list of a model's spec, its cells and its parameters.
#'
#' It has what fitted(), unscaled residuals(), forecast(), simulate() and bootstrap() read.
gapc_restore <- function(fit) {
  cells <- fit$cells
  ages <- cells$ages
  years <- cells$years
  cohorts <- (years[1] - ages[length(ages)]):(years[length(years)] - ages[1])
  for (name in c("Dxt", "Ext", "oxt", "wxt")) dimnames(cells[[name]]) <- list(ages, years)
  p <- fit$parameters
  if (!is.null(p$ax)) names(p$ax) <- ages
  if (!is.null(p$bx)) {
    dimnames(p$bx) <- list(ages, seq_len(ncol(p$bx)))
    dimnames(p$kt) <- list(seq_len(nrow(p$kt)), years)
  }
  if (!is.null(p$gc)) {
    names(p$b0x) <- ages
    names(p$gc) <- cohorts
  }
  model <- gapc_model(fit$model)
  structure(c(list(model = model), p, cells, list(cohorts = cohorts)), class = "fitStMoMo")
}

#' The five kinds of parameter of a fitStMoMo object, with NULL for those it lacks.
gapc_parameters <- function(fit) {
  sapply(c("ax", "bx", "kt", "b0x", "gc"), function(name) fit[[name]], simplify = FALSE)
}
