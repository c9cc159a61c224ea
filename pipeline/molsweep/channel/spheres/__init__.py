"""Two absorbing spheres in 3D, centred on the axis of a uniform flow."""
