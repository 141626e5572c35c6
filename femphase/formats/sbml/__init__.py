"""SBML and Antimony files, through libSBML and Antimony's own library."""
