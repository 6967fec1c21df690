"""How work is shared out: nodes, devices, cores, chunks and shape buckets."""

import threading

# Set by the commands and by `tune_process`. It stands here, where it can be set without JAX.
TUNING_ALLOWED = threading.Event()
