"""The `daq` command. Each command is a function that takes its own parser and arguments."""
