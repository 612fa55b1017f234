"""Reading and writing koxkit's own files."""
