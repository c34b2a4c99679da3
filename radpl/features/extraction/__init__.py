"""Running feature extractors over many images, through the feature cache, on threads or on a cluster."""
