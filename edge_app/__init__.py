"""The running edge: Flask app, observer, Celery tasks and the supervisor of their processes."""
