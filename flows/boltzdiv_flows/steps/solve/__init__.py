"""Find β and the allocations, and summarise the run.

`shared_beta` runs first, and searches over all batches if the groups share one β. `batch` then solves
each batch and writes its results as Parquet files, with the additions of `measures`. `summary` adds up
the batches and collects the run's cautions, notes and warnings.
"""
