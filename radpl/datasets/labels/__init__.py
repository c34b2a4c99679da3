"""Files that label images. Each kind has a small reader that gives a ``Listing``; `readers` is the table of them."""
