"""Running extractors over many images: from the cache where it has them, and otherwise on threads or on a cluster."""
