"""Each image's contrast with its error bar.

In: how well each image matches the views. Out: the prior on contrast, and each image's posterior.
"""
