import os

# As in the command. Threads that spin would only take the cores from other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
