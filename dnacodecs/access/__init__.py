"""Random access: `store` gives any range of residues or text, and `catalog` knows the records."""
