"""The control protocols, in one folder for each family, with their base class and the registry that finds them."""
