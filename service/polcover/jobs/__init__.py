"""The job server, which maps whole scenes for its callers and speaks OGC API - Processes."""
