"""The Celery chain, predict then prefetch, and the worker that runs it."""
