"""Force models, their flow and its transition matrix. Nondimensional throughout."""
