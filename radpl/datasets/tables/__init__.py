"""Tables, with a sample in each row."""
