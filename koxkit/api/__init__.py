"""The public face, which `koxkit` exports. It alone ties reading, methods and reports together."""
