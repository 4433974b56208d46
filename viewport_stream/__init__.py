"""A cube map in blocks, and the viewport stream that carries a quarter of them (Zhang et al., WWW 2021)."""
