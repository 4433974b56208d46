"""Tile layouts fitted to the content and its audience (OpTile: Xiao, Zhou, Liu and Chen, ACM MM 2017)."""
