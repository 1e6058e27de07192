# Writes lifecontingencies.csv, the values that test_products.py compares with.
#
#   .ci/newest Rscript tests/actuarial/reference/lifecontingencies.R
#
# The table is Makeham's law at ages 20 to 119, with certain death at 120.

suppressMessages(library(lifecontingencies))

ages <- 20:120
q <- 1 - exp(-(0.00022 + 2.7e-6 * 1.124^(ages + 0.5)))
q[length(q)] <- 1
lx <- 1e5 * cumprod(c(1, 1 - q[-length(q)]))
table <- new("actuarialtable", x = ages, lx = lx, interest = 0, name = "Makeham")

cases <- rbind(
  expand.grid(
    product = "annuity", age = c(30, 65, 90), term = c(1, 20, NA), deferral = c(0, 7),
    timing = c("end", "start"), interest = c(0, 0.04), stringsAsFactors = FALSE
  ),
  expand.grid(
    product = "insurance", age = c(30, 65, 90), term = c(1, 20, NA), deferral = 0,
    timing = "end", interest = c(0, 0.04), stringsAsFactors = FALSE
  )
)

value <- function(product, age, term, deferral, timing, interest) {
  arguments <- list(table, x = age, i = interest, m = deferral)
  if (!is.na(term)) arguments$n <- term
  if (product == "insurance") return(do.call(Axn, arguments))
  do.call(axn, c(arguments, payment = if (timing == "end") "arrears" else "advance"))
}
cases$value <- sprintf("%.15g", do.call(mapply, c(value, cases)))

output <- file("tests/actuarial/reference/lifecontingencies.csv", "w")
writeLines(paste("# lifecontingencies", packageVersion("lifecontingencies")), output)
write.csv(cases, output, row.names = FALSE, quote = FALSE)
close(output)
