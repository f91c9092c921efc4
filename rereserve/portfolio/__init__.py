"""The steps from the segments' triangles to their rows. One triangle is a portfolio of one."""
