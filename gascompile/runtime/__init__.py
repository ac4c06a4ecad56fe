"""The cache on disk, the loaded kernels, threads and executors."""
