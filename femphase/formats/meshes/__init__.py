"""Meshes in gmsh's and VTK's formats, and results for ParaView."""
