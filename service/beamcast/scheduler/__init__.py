"""From a carrier's channels and each group's demand to grants, in the words of TS 38.214. It stands on the solver.

A transport block spans all of its grant's subbands, so what counts is each user's mean mutual information over them.
"""
