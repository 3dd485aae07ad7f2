"""The reduction core: arrays in, quantities with uncertainty out. No device, file or clock."""
