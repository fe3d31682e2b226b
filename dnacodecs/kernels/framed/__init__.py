"""Seekable payloads: small frames, each an rANS stream, coded with tables that the window shares.

A frame holds a codec's own tokens, if it has any, and then literal bases four to a byte. One rANS
stream is a chain of dependent steps, so whole windows are coded several frames at a time.
docs/format.md has the bitstream.
"""
