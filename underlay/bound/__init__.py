"""The global optimum of `maxmin` and `power`, with a proof, where each receiver has one antenna."""
