"""The page on which volunteers record themselves, and its server. `corpus` reads the folder that it fills."""
