"""From a viewer's predicted viewport to the segments to prefetch."""
