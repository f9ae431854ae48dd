"""The steps of DAGGER, one to a module: order, score, tilt, match, rescale, refine."""
