"""One process for all sites. What it keeps for a site, an observer or a router, is that site's tenant."""
