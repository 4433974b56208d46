"""The headless player of viewport streams."""
