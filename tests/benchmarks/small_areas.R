# The rival in small_areas.py:  Rscript small_areas.R FOLDER
library(mgcv)
set.seed(1)
folder <- commandArgs(TRUE)[1]
cells <- read.csv(file.path(folder, "cells.csv"), stringsAsFactors = TRUE)
pairs <- read.csv(file.path(folder, "borders.csv"))
areas <- levels(cells$population)
borders <- split(match(c(pairs$neighbour, pairs$population), areas), factor(c(pairs$population, pairs$neighbour), areas))
cells <- transform(cells,
  schedule = interaction(sex, age), period = factor(year), t = (year - mean(year)) / 10, male = (sex == "male") - 0.5,
  gap = pmin(1.2, (100 - age) / 40), old = exp(-((age - 75) / 12)^2), top = as.numeric(age == max(age)))
cells$top_t <- cells$top * cells$t
cells$gap_t <- cells$gap * cells$t

started <- proc.time()
fit <- bam(
  deaths ~ schedule + s(age, by = t, k = 8) + male:t + top_t + s(period, bs = "re") + s(region, bs = "re") +
    s(population, bs = "mrf", xt = list(nb = borders), k = 40, by = gap) + s(population, bs = "re") +
    s(population, gap, bs = "re") + s(population, old, bs = "re") + s(population, top, bs = "re") +
    s(population, male, bs = "re") + s(population, t, bs = "re") + s(population, gap_t, bs = "re") +
    offset(log(exposure)),
  poisson, cells[cells$fitted == 1, ], discrete = TRUE, drop.unused.levels = FALSE)
wanted <- transform(cells[cells$fitted == 0, ], exposure = 1)
rates <- exp(predict(fit, wanted, type = "lpmatrix") %*% t(rmvn(400, coef(fit), vcov(fit))))
cat(sum((proc.time() - started)[1:2]))
writeBin(as.vector(rates), file.path(folder, "rates.bin"))
