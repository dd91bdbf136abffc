"""The page on which volunteers record themselves, and its server. The folder that it fills is read in `data`."""
