"""The built-in codecs, each registered as a third party's would be."""
