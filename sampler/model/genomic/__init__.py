"""Relationships from markers: G, its blend with the pedigree, and the forms of H⁻¹ for large populations."""
