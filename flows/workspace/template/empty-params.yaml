# Every key is described in docs/params.md of the radpl repository.

seed: 0 # of the splits and the fits

# The folders of data/, with their reading options. `radpl data add` writes these.
datasets: {}

# One cached DVC stage each.
features: {}

experiments: {}

execution:
  dask: null # local, or a scheduler's address
  workers: null # fits at once; one per core by default
  keep_models: all # all, first or none of each method's splits
