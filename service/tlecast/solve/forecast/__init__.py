"""The numerical forecast, calibrated on a satellite's earlier states. It needs the `forecast` extra."""
