"""Roots, laws and sums over them. Nothing here knows of molecules."""
