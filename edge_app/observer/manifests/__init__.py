"""The videos that the edge knows, kept current from the manifests that pass."""
