"""What our web servers share: the checks on every request, and running a server."""
