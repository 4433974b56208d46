"""Reading HLS playlists (RFC 8216)."""
