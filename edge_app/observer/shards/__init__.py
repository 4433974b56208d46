"""Several observers for one site, each with a share of its videos."""
