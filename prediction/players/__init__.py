"""How players behave: what they request and when, how they estimate bandwidth, and when they report a pose."""
