"""M3, by which a 5G Media Streaming Application Function gives the node sites and certificates (3GPP TS 26.512)."""
