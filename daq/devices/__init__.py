"""One small abstract interface for each kind of device."""
