"""Records, pedigrees and relationship matrices, from files or from memory."""
