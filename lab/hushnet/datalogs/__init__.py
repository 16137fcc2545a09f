"""Reading loggers' files. Start at `reader.read_log`; `options` is quick to import."""
