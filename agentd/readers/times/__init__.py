"""Time stamps as other programs write them. Times are whole microseconds since 1970."""
