"""Buffer sizing by infinitesimal perturbation analysis (IPA)."""
