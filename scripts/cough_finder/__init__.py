"""How the cough finder's weights are made and judged."""
