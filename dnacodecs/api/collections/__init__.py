"""Many files in one archive: packing, appending, unpacking, and `Collection`."""
