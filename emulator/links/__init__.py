"""The data plane: the link models that carry traffic, and the cross traffic on them."""
