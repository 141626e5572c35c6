"""Archives of solutions, in every version that was released."""
