"""Spheres anywhere in 3D, which absorb molecules or only count them."""
