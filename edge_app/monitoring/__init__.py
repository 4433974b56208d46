"""What the admin side makes of the observers' raw counts: sums, ratios, a verdict and advice."""
