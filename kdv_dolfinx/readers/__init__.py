"""Users' files: tables of samples, and meshes."""
