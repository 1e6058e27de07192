# Write renv.lock from the installed packages. Run it on the newest stack, the nearest to users' R:
#
#   .ci/newest Rscript scripts/make-lock.R

options(renv.lockfile.version = 1)
lock <- renv::lockfile_create(packages = c("StMoMo", "gnm", "forecast"), project = tempdir())

# Without this entry, renv::restore() uses the user's own CRAN mirror.
lock$R$Repositories <- NULL
renv::lockfile_write(lock, "renv.lock")
