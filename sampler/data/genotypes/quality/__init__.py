"""Quality control of genotypes. It reports, and only the filters of `screening` ever drop anything."""
