"""The daemon: TLS links, timers, the worker thread and the files that it writes."""
