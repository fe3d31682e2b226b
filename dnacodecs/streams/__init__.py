"""How the streams beside the bases are stored: names, qualities, alignments and plain bytes."""
