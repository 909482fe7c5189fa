"""Tables whose folder holds more files than are live."""
