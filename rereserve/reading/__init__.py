"""From a file, a table or an array to its cells, and from those to triangles."""
