# Writes the files beside it, which only R can write: Rscript make.R (needs Matrix and haven).
people <- data.frame(
  id = sprintf("%03d", 1:8), age = c(31L, NA, 45L, 52L, 38L, 60L, 27L, 49L),
  site = factor(rep(c("Zürich", "Bern"), 4), c("Zürich", "Bern")),
  seen = as.Date("2020-01-01") + 0:7, y1 = c(TRUE, FALSE, NA, TRUE, FALSE, TRUE, FALSE, FALSE),
  y2 = c(0, 1, 1, 0, 0, 1, 0, 1)
)
saveRDS(people, "people.rds")
counts <- matrix(0:23 %% 5L * 3L, 3, dimnames = list(paste0("g", 1:3), people$id))
saveRDS(Matrix::Matrix(counts, sparse = TRUE), "sparse.rds", compress = "xz")
counts[2, 3] <- NA
saveRDS(counts, "matrix.rds", compress = FALSE)
saveRDS(function() file.create("touched"), "function.rds")

people <- transform(people, site = as.character(site), y1 = as.numeric(y1), seen = NULL)
attr(people$y1, "label") <- "Ever had asthma"
haven::write_sas(people, "people.sas7bdat")
