"""Buffer sizing by infinitesimal perturbation analysis (IPA).

IPA estimates, from one sample path, how the mean queue and the throughput would change with a slightly larger buffer.
Equation numbers are those of the buffer sizing paper, which derives the estimator for a fluid queue with feedback.
"""
