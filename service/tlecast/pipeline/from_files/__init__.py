"""The pipeline on a file, with no worker and no clock: offline replay, `predict`, and the choice of rows for `fit`."""
