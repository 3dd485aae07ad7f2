"""The physics behind the emulators. Each rig is registered by its section of the bench file."""
