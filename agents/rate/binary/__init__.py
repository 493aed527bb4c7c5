"""Rate control by one bit of feedback.

In this package, "the paper" is Ritter, "Analysis of a queueing model with delayed feedback and its application to the
ABR flow control". Its time unit is the slot, and a source's state is one number, the index.
"""
