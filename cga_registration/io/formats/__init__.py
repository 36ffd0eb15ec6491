"""One reader per file format. Each takes the contents and the point limit, and gives a Geometry."""
