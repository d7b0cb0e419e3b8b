"""Encodes the sequences in a tree of folders to a mirror of it, and restores them from there."""
