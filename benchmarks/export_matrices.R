# Write three public matrices that Debian ships as CSV files, for planted_effects.py.
#
#   apt-get download r-bioc-bladderbatch r-bioc-all r-bioc-metagenomeseq
#   for package in r-bioc-*.deb; do dpkg -x "$package" unpacked; done
#   Rscript benchmarks/export_matrices.R unpacked/usr/lib/R/site-library examples/data
#
# Unpacking spares the packages' dependencies. All three are under the Artistic License 2.0.
#   bladder    57 arrays: Dyrskjot et al. 2004, Cancer Research 64:4040; packaged by J. T. Leek
#   leukaemia  128 arrays: the Ritz laboratory; packaged by Xiaochun Li
#   mouse gut  139 16S samples: the diet study PMC2894525; packaged by J. N. Paulson et al.

folders <- commandArgs(trailingOnly = TRUE)
stopifnot("give an R library and a folder to write to" = length(folders) == 2)
dir.create(folders[2], showWarnings = FALSE, recursive = TRUE)

export <- function(file, assay, name) {
  stored <- new.env()
  object <- load(file.path(folders[1], file), stored)
  # Read as an attribute, the slot needs no class definition, and so no installed package.
  values <- attr(stored[[object]], "assayData")[[assay]]
  write.csv(t(signif(values, 6)), file.path(folders[2], name))
}

export("bladderbatch/data/bladderdata.rda", "exprs", "bladder_expression.csv")
export("ALL/data/ALL.rda", "exprs", "leukaemia_expression.csv")
export("metagenomeSeq/data/mouseData.rda", "counts", "mouse_gut_counts.csv")
