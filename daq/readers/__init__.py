"""Files made elsewhere: tables, recordings, oscilloscope exports and microphone curves."""
