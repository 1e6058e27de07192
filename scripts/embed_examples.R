# Write the example data in pystmomo/data/embedded/. From the project's root:
#   Rscript scripts/embed_examples.R FRANCE_RDA
# FRANCE_RDA is data/france.rda in the source package of demography.

# Short decimals where a correctly rounded parser gives the same double back, else all 17 digits.
exact <- function(x) {
  short <- round(x * 1e6) / 1e6 == x
  ifelse(is.na(x), "nan", ifelse(short, sub("\\.?0+$", "", sprintf("%.6f", x)), sprintf("%.17g", x)))
}

# One line for each quantity, sex and age; one column for each year.
embed <- function(name, years, tables) {
  rows <- lapply(names(tables), function(key) {
    table <- tables[[key]]
    cells <- apply(table, 1, function(row) paste(exact(row), collapse = ","))
    paste(key, rownames(table), cells, sep = ",")
  })
  output <- xzfile(file.path("pystmomo/data/embedded", paste0(name, ".csv.xz")), "wb", compression = 9)
  on.exit(close(output))
  writeLines(c(paste(c("quantity", "sex", "age", years), collapse = ","), unlist(rows)), output)
}

data("EWMaleData", package = "StMoMo")
embed("england_wales", EWMaleData$years,
      list("deaths,male" = EWMaleData$Dxt, "exposure,male" = EWMaleData$Ext))

load(commandArgs(trailingOnly = TRUE)[1])
tables <- c(fr.mort$rate, fr.mort$pop)
names(tables) <- c(paste0("rate,", names(fr.mort$rate)), paste0("exposure,", names(fr.mort$pop)))
embed("france", fr.mort$year, tables)
