"""How work is shared out: hosts, devices, cores, chunks and shape buckets."""
