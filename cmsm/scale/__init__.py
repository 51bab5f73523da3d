"""Beyond memory and beyond one machine: the same computations, in chunks and on Dask."""
