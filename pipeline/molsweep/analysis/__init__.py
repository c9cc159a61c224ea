"""From a cube to tables, figures and reports."""
