"""The `docker` runtime: its image, its containers, and Compose files."""
