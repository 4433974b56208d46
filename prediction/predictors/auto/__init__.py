"""The default predictor: a small network that weighs the viewer's motion, earlier viewers and objects."""
