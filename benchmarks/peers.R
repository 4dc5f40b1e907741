# limma, sva and edgeR on every draw in a folder: `Rscript peers.R DRAWS RESULTS`. See peers.py.

suppressPackageStartupMessages({
  library(edgeR)
  library(sva)
})

# `unit` takes log2 fold changes to natural logs.
moderated <- function(values, design, unit, trend) {
  fit <- eBayes(lmFit(values, design), trend = trend)
  top <- topTable(fit, coef = 2, number = Inf, sort.by = "none", confint = TRUE)
  data.frame(
    estimate = unit * top$logFC, ci_low = unit * top$CI.L, ci_high = unit * top$CI.R,
    p_value = top$P.Value, q_value = top$adj.P.Val, k = ncol(design) - 2
  )
}

quasi_likelihood <- function(counts, design) {
  # The quasi-likelihood fit reads only the trended dispersion.
  fit <- glmQLFit(estimateDisp(counts, design, tagwise = FALSE), design, robust = TRUE)
  top <- topTags(glmQLFTest(fit, coef = 2), n = Inf, sort.by = "none")$table
  data.frame(
    estimate = log(2) * top$logFC, ci_low = NA, ci_high = NA,
    p_value = top$PValue, q_value = top$FDR, k = 0
  )
}

# Where sva stops with an error, its user is left with the plain analysis. K is then missing.
with_surrogates <- function(find, values, design, analyse) {
  tryCatch(
    {
      capture.output(found <- find(values, design, design[, 1, drop = FALSE]))
      analyse(if (found$n.sv > 0) cbind(design, found$sv) else design)
    },
    error = function(error) transform(analyse(design), k = NA)
  )
}

on_counts <- function(y, design) {
  # TMMwsp is edgeR's variant of TMM for tables with many zeros.
  counts <- calcNormFactors(DGEList(y), method = if (mean(y == 0) > 0.2) "TMMwsp" else "TMM")
  depth <- counts$samples$lib.size * counts$samples$norm.factors
  normalised <- sweep(y, 2, depth / mean(depth), "/")
  analyse <- function(design) moderated(voom(counts, design), design, log(2), trend = FALSE)
  list(
    "limma-voom" = analyse(design),
    "svaseq" = with_surrogates(svaseq, normalised, design, analyse),
    "edgeR" = quasi_likelihood(counts, design)
  )
}

on_intensities <- function(y, design) {
  analyse <- function(design) moderated(y, design, 1, trend = TRUE)
  list("limma-trend" = analyse(design), "sva" = with_surrogates(sva, y, design, analyse))
}

folders <- commandArgs(trailingOnly = TRUE)
for (name in list.files(folders[1])) {
  path <- file.path(folders[1], name)
  numbers <- readBin(path, "double", file.size(path) / 8)
  table <- matrix(numbers[-(1:2)], ncol = numbers[2])
  peers <- if (numbers[1] == 1) on_counts else on_intensities
  set.seed(1) # sva counts its surrogates by permutation
  results <- peers(table[-1, ], cbind(1, table[1, ]))
  # Renamed once whole, so that an interrupted run leaves no half result in the cache.
  partial <- tempfile(tmpdir = folders[2])
  write.csv(do.call(rbind, Map(cbind, method = names(results), results)), partial, row.names = FALSE)
  file.rename(partial, file.path(folders[2], paste0(name, ".csv")))
}
