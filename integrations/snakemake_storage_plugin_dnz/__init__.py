"""`storage.dnz(...)` in a Snakefile. Snakemake finds its plugins by this package's name."""

from dnacodecs_integrations.snakemake import StorageObject, StorageProvider

__all__ = ["StorageObject", "StorageProvider"]
