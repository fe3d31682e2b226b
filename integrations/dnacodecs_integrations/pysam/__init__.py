"""Readers with pysam's interface, and the adapter that makes pysam's own names open archives."""
