# Export the Cheung counts, their sample sheet and the genes' annotation from Bioconductor.
suppressMessages(library(Biobase))
data(cheung, annotEnsembl63, package = "tweeDEseqCountData")

save_as <- function(name, ...) {
  path <- paste0("examples/data/cheung_", name, ".csv")
  write.csv(data.frame(...), path, row.names = FALSE, na = "")
}

counts <- exprs(cheung.eset)
gene <- rownames(counts)[rowSums(counts >= 5) >= 10]
male <- as.integer(startsWith(tolower(cheung.eset$gender), "m"))
known <- annotEnsembl63[match(gene, rownames(annotEnsembl63)), ]

save_as("counts", sample = colnames(counts), t(counts[gene, ]))
save_as("samples", sample = colnames(counts), male, library_size = colSums(counts))
save_as("genes", gene, symbol = known$Symbol, chrom = known$Chr)
