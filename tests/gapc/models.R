# Every model in plain StMoMo, sharing nothing with the package's own R code.
suppressMessages(library(StMoMo))

centre_indices <- function(ax, bx, kt, b0x, gc, wxt, ages) {
  for (i in seq_len(nrow(kt))) {
    level <- mean(kt[i, ], na.rm = TRUE)
    ax <- ax + level * bx[, i]
    kt[i, ] <- kt[i, ] - level
  }
  list(ax = ax, bx = bx, kt = kt, b0x = b0x, gc = gc)
}

# What the cohort index loses is a sum of the other terms, so a regression finds their shares.
plat_constraint <- function(ax, bx, kt, b0x, gc, wxt, ages) {
  trend <- predict(lm(gc ~ poly(i, 2), data.frame(gc, i = seq_along(gc))), list(i = seq_along(gc)))
  lost <- outer(seq_along(ages), seq_len(ncol(kt)), function(x, t) trend[t - x + length(ages)])
  by_age <- rowMeans(lost)
  kt[1:2, ] <- kt[1:2, ] + qr.solve(bx[, 1:2], lost - by_age)
  centre_indices(ax + by_age, bx, kt, b0x, gc - trend, wxt, ages)
}

model <- function(name, link) {
  below <- function(x, ages) mean(ages) - x
  switch(name,
    lc = lc(link), lc_first = lc(link, "first"), lc_last = lc(link, "last"),
    rh = rh(link), rh_free = rh(link, "NP"), rh_approx = rh(link, approxConst = TRUE),
    apc = apc(link), cbd = cbd(link), m6 = m6(link), m7 = m7(link), m8 = m8(link, 89),
    plat = StMoMo(link, TRUE, c("1", below, function(x, ages) max(below(x, ages), 0)), "1", plat_constraint),
    plat_reduced = StMoMo(link, TRUE, c("1", below), "1", plat_constraint),
    custom = StMoMo(link, TRUE, c("1", function(x, ages) log(x / mean(ages))), NULL, centre_indices)
  )
}

england <- function(link) if (link == "log") EWMaleData else central2initial(EWMaleData)
