"""The orbit data messages of CCSDS 502.0."""
