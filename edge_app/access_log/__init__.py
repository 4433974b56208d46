"""--access-log. NGINX appends to a spool, and a process of its own masks the lines and writes them out."""

SERVICE_NAME = "nginx-access-log"  # it belongs to the nginx role
