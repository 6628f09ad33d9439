"""Decides what the caller sees of a document, and removes the rest."""
