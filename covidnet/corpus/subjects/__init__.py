"""Who is who: one person under several ids, and what cannot be known about that."""
