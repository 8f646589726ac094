"""One estimator for every kind of evidence: a Kalman filter with several hypotheses. No files, sockets or clock."""
