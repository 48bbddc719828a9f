"""The LDG discretisation: basis, periodic mesh, forms and projections."""
