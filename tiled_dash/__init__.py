"""Shared vocabulary: sphere geometry, manifests, the URL map and head traces."""
