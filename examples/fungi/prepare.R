# Export the fungi and their logs from the R package gllvm.
data(fungi, package = "gllvm")

log <- paste0("log", seq_len(nrow(fungi$Y)))
write.csv(data.frame(log, fungi$Y), "examples/data/fungi_presence.csv", row.names = FALSE)
write.csv(data.frame(log, fungi$X), "examples/data/fungi_logs.csv", row.names = FALSE)
