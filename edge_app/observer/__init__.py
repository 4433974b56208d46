"""The process that follows NGINX's log, knows the videos and their viewers, and sends the Celery chains."""
