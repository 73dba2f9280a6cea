"""The queue, the workers, the limits and the metrics. It knows no HTTP."""
