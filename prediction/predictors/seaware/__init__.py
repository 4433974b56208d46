"""SEAWARE (Park et al., IEEE ISM 2020): viewers follow objects, so a view moves as its objects do."""
