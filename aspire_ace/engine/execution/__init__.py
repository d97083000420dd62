"""Where and how passes run: batches, threads, Dask and progress."""
