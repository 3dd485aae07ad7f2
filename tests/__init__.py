# A real package, or one that some library installs as `tests` would be found first.
