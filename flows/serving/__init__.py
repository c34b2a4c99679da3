"""`radpl serve`: a model behind an HTTP API, with its documentation and a page to try it on."""
