"""Two receivers that move along a line at constant velocities."""
