"""Serving a model over HTTP. Logged models of the first release name this package as their loader."""

from radpl.serving.served_model import VERSION_FILE, ServedModel, _load_pyfunc

__all__ = ["VERSION_FILE", "ServedModel", "_load_pyfunc"]
