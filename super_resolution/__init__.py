"""Tiles rebuilt from tiny ones, as PARSEC does (Dasari et al., INFOCOM 2020): what preparing and playing share."""
