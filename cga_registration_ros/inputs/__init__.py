"""What the node takes in: `clouds` subscribes to scans, and `targets` holds the indexed target."""
