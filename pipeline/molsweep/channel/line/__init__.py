"""The paper's channel: two fixed receivers on a line."""
